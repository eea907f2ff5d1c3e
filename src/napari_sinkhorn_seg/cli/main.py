"""`sinkhorn-seg`: parse the flags, run one command, and turn its failure into one message."""

import argparse
import atexit
import gc
import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Any, NoReturn

import napari_sinkhorn_seg
from napari_sinkhorn_seg.cli import options
from napari_sinkhorn_seg.cli.console import complain, say
from napari_sinkhorn_seg.errors import InputError

_BAD_INPUT, _INTERRUPTED, _BROKEN_PIPE = 2, 130, 141
_OWN_MODULES = {"name-tracks": "tracks", "score": "score", "info": "info", "demo": "demo"}


def main(argv: Sequence[str] | None = None) -> int:
    # Python's last sweep through the libraries' objects would only delay the exit.
    atexit.register(gc.freeze)
    if argv is None:
        # In a process of our own. Sweeps during the imports took 0.2 s, and freed little.
        gc.set_threshold(100_000)
    # Format libraries log their own view of a damaged file, beside our one message.
    if not logging.getLogger().handlers:
        logging.getLogger().addHandler(logging.NullHandler())
    try:
        args = _make_parser().parse_args((sys.argv[1:] if argv is None else argv) or ["--help"])
        with _termination_as_interrupt():
            # Only now, so that --help is instant.
            module = _OWN_MODULES.get(args.command, "commands")
            commands = import_module(f"{__package__}.{module}")
            return getattr(commands, args.command.replace("-", "_"))(args) or 0
    except KeyboardInterrupt:
        complain("interrupted", "nothing is left half-written.")
        return _INTERRUPTED
    except BrokenPipeError:
        # Or Python would complain again as it flushes on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    except InputError as error:
        complain("error", str(error))
    except MemoryError:
        complain("error", "Out of memory. Close other programs, or crop the stack to the worm.")
    except OSError as error:
        complain("error", f"{error}. Check the path and its permissions.")
    return _BAD_INPUT


@contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """A scheduler's SIGTERM then clears up as Ctrl+C does."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **arguments: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **arguments)

    def print_help(self, file: Any = None) -> None:
        say(self.format_help().rstrip())

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        print(napari_sinkhorn_seg.__version__)
        parser.exit()


def _make_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="sinkhorn-seg",
        description="Segment and name the neurons of NeuroPAL C. elegans stacks.",
        epilog="`sinkhorn-seg COMMAND --help` lists a command's options.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="print the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, about, add_arguments in (
        ("segment", "segment and name the nuclei of one stack", _segment),
        ("identify", "name the nuclei of a table of centres and colours", _identify),
        ("train-atlas", "compute an atlas from named tables", _train_atlas),
        ("batch", "segment many stacks, with one table and report for all", _batch),
        ("name-tracks", "carry the names to the tracks of a recording", _name_tracks),
        ("score", "compare a result with the cells that you marked and named", _score),
        ("figure", "draw a result's left, right and ventral views, with names", _figure),
        ("info", "show a stack's shape, voxel size and channels", _info),
        ("demo", "segment a synthetic head, in napari if there is a display", _demo),
    ):
        add_arguments(commands.add_parser(name, help=about, description=f"{about.capitalize()}."))
    return parser


def _add_stack(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "stack",
        metavar="STACK",
        help="a TIFF, a microscope's own file, OME-Zarr, NWB, .mat, or a folder of TIFFs",
    )


def _segment(parser: argparse.ArgumentParser) -> None:
    _add_stack(parser)
    parser.add_argument("--out", required=True, metavar="DIR", help="the folder for the results")
    start = parser.add_mutually_exclusive_group()
    start.add_argument(
        "--centers",
        metavar="FILE",
        help="start from the centres and names in a table, an _ID.mat, an .xml or an NWB file",
    )
    start.add_argument(
        "--labels", metavar="FILE", help="name and measure the masks in this label image"
    )
    parser.add_argument(
        "--overwrite", action="store_true", help="replace the results even if they were corrected"
    )
    options.add_options(parser)


def _identify(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("table", metavar="TABLE", help="with x_um, y_um, z_um, red, green, blue")
    parser.add_argument("--out", required=True, metavar="FILE", help="the CSV to write")
    options.add_atlas(parser)
    for name in ("region", "animal", "handedness"):
        options.add_setting(parser, name)
    parser.add_argument(
        "--keep-names", action="store_true", help="pin the table's names, and name only the rest"
    )
    parser.add_argument(
        "--overwrite", action="store_true", help="replace FILE even if it holds a person's names"
    )
    options.add_voxel_size(parser, "in µm, for a table that counts in voxels")


def _name_tracks(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "named", metavar="NAMED", help="a result folder, or a table with name, x_um, y_um, z_um"
    )
    parser.add_argument(
        "tracks",
        metavar="TRACKS",
        help="a table with track, x_um, y_um, z_um and perhaps t; TrackMate's spots; a label "
        "image; ZephIR's folder; or an NWB file",
    )
    parser.add_argument("--out", required=True, metavar="FILE", help="the CSV to write")
    parser.add_argument("--overwrite", action="store_true", help="replace FILE whatever it holds")
    options.add_voxel_size(parser, "of the recording, in µm, for tracks that count in voxels")


def _score(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT", help="a result folder, or its centers.csv")
    parser.add_argument(
        "truth", metavar="TRUTH", help="your marks: a table, an _ID.mat, an .xml or an NWB file"
    )
    parser.add_argument("--json", action="store_true", help="print JSON")


def _train_atlas(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "tables",
        nargs="*",
        metavar="TABLE",
        help="one a worm, with name, x_um, y_um, z_um, red, green, blue; or a folder of results",
    )
    parser.add_argument("--out", required=True, metavar="FILE", help="the atlas to write (.json)")
    parser.add_argument(
        "--start",
        metavar="ATLAS",
        help="`bundled`, or an atlas file, to adapt to a few worms; with no tables, to convert",
    )
    options.add_setting(parser, "region")
    parser.add_argument("--title", metavar="TEXT", help="its name (default: that of the file)")
    parser.add_argument("--credit", default="", metavar="TEXT", help="who made the data")
    options.add_voxel_size(parser, "in µm, for tables that count in voxels")


def _batch(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "stacks",
        nargs="+",
        metavar="STACK",
        help="a stack, a folder of stacks, or a .csv that lists stacks and their settings",
    )
    parser.add_argument(
        "--out",
        required=True,
        metavar="DIR",
        help="gets a folder a stack, the tables and the report",
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--jobs",
        type=int,
        metavar="N",
        help="how many stacks at once (default: as cores and memory allow)",
    )
    where.add_argument(
        "--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address"
    )
    parser.add_argument(
        "--pool-handedness",
        action="store_true",
        help="weigh the handedness of one microscope's stacks together, and flag any that disagree",
    )
    parser.add_argument(
        "--control",
        metavar="GROUP",
        help="compare the other groups' expression and fates with this",
    )
    parser.add_argument(
        "--group-by-folder", action="store_true", help="the stacks' folders name their groups"
    )
    parser.add_argument(
        "--declare",
        nargs=3,
        action="append",
        default=[],
        metavar=("GROUP", "CLASS", "CHANGE"),
        help="name the group knowing that the class has another colour, or is absent; CHANGE is "
        "colour, absent, none (to reject a suspect) or open (to take a decision back)",
    )
    options.add_options(parser)


def _figure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT", help="a folder that `segment` or Export wrote")
    parser.add_argument("--out", required=True, metavar="FILE", help="an .svg, .pdf or .png")
    parser.add_argument(
        "--names", nargs="+", metavar="NAME", help="label only these; AVA means AVAL and AVAR"
    )
    parser.add_argument("--reporter", action="store_true", help="also show each panel's reporter")
    parser.add_argument(
        "--panels",
        nargs="+",
        default=(),
        metavar="PANEL",
        help="of left, right, ventral, dorsal and stack; by default the first three",
    )
    parser.add_argument("--region", choices=("head", "tail"), default="", help="show only this one")
    parser.add_argument(
        "--crop",
        nargs="+",
        type=float,
        default=(0, 100),
        metavar="EDGE",
        help="LEFT RIGHT, or LEFT RIGHT TOP BOTTOM, in percent of each picture",
    )
    parser.add_argument("--stack", metavar="FILE", help="the result's stack, if it is not found")


def _info(parser: argparse.ArgumentParser) -> None:
    _add_stack(parser)
    parser.add_argument("--json", action="store_true", help="print JSON")
    options.add_scene_options(parser)


def _demo(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", metavar="DIR", help="write the results here and print the accuracy; no window"
    )
