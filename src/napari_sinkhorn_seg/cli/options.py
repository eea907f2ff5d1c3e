"""The options that commands share. Nothing heavy is imported here, so that --help is instant."""

import argparse
import math
from contextlib import suppress
from dataclasses import fields
from typing import Any

from napari_sinkhorn_seg.io.exports.nwb import SEXES, STAGES
from napari_sinkhorn_seg.pipeline.settings import Settings

PROTEIN_OF_ROLE = {
    "red": "mNeptune2.5",
    "green": "CyOFP1",
    "blue": "mTagBFP2",
    "white": "TagRFP-T, in every neuron",
    "reporter": "GFP or GCaMP, to be measured in each neuron",
}
SETTING_FLAGS = ("region", "animal", "handedness", "method", "nucleus_radius_um", "atlas_guides")


def add_options(parser: argparse.ArgumentParser) -> None:
    """The options of `segment` and `batch`."""
    stack = parser.add_argument_group(
        "the stack", "Taken from the file unless given. C is a number from 1, a name, or none."
    )
    add_voxel_size(stack, "voxel size in µm")
    for role, protein in PROTEIN_OF_ROLE.items():
        stack.add_argument(f"--{role}", metavar="C", help=f"the channel of {protein}")
    add_scene_options(stack)
    run = parser.add_argument_group("the run")
    add_atlas(run)
    for name in SETTING_FLAGS:
        add_setting(run, name)
    run.add_argument(
        "--settings", metavar="FILE", help="settings saved by the widget; flags overrule them"
    )
    extra = parser.add_argument_group("more output")
    extra.add_argument(
        "--probability-maps",
        action="store_true",
        help="a probability TIFF for each nucleus and each neuron",
    )
    extra.add_argument(
        "--neuropal-id", action="store_true", help="a table in NeuroPAL_ID's export layout"
    )
    extra.add_argument("--nwb", action="store_true", help="result.nwb: the stack and its neurons")
    extra.add_argument("--strain", default="", metavar="TEXT", help="for NWB, such as OH16230")
    extra.add_argument("--sex", default="", metavar="SEX", help=f"for NWB: {' or '.join(SEXES)}")
    extra.add_argument("--stage", default="", metavar="STAGE", help=f"for NWB: {', '.join(STAGES)}")


def add_atlas(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--atlas",
        metavar="FILE",
        help="a trained .json, a .csv, or NeuroPAL_ID's .mat (default: the bundled one)",
    )


def add_setting(parser: argparse._ActionsContainer, name: str) -> None:
    """A flag for a field of `Settings`. It is None unless given, so a settings file can fill it."""
    setting = next(setting for setting in fields(Settings) if setting.name == name)
    about = setting.metadata["help"].rstrip(".")
    default = "" if setting.default is None else f" (default: {str(setting.default).lower()})"
    kind: dict[str, Any] = {"choices": setting.metadata.get("choices")}
    if isinstance(setting.default, bool):
        kind = {"action": argparse.BooleanOptionalAction}
    elif name.endswith("_um"):
        kind = {"type": _length, "metavar": "UM"}
    elif "bounds" in setting.metadata:
        kind = {"type": lambda text: _index(text) + 1, "metavar": "N"}
    flag = "--" + name.removesuffix("_um").replace("_", "-")
    parser.add_argument(flag, dest=name, help=about[0].lower() + about[1:] + default, **kind)


def add_voxel_size(parser: argparse._ActionsContainer, about: str) -> None:
    parser.add_argument(
        "--voxel-size",
        dest="voxel_size_um",
        nargs=3,
        type=_length,
        action=_StoreTuple,
        metavar=("Z", "Y", "X"),
        help=about,
    )


def add_scene_options(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--scene", type=_index, metavar="N", help="scene, from 1 (default: the first 3-D one)"
    )
    parser.add_argument(
        "--time", type=_index, default=0, metavar="N", help="time point, from 1 (default: 1)"
    )
    parser.add_argument(
        "--axes",
        metavar="ORDER",
        help="order of the stored axes, such as ZCYX; ZC4YX splits plain pages into 4 channels",
    )


class _StoreTuple(argparse.Action):
    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        setattr(namespace, self.dest, tuple(values))


def _length(text: str) -> float:
    with suppress(ValueError):
        if 0 < (value := float(text.replace(",", "."))) < math.inf:
            return value
    raise argparse.ArgumentTypeError(f"{text} is not a positive length in µm")


def _index(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text} is not a number from 1 up")
    return int(text) - 1
