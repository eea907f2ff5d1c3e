"""Every setting of a run, declared once. Forms, flags and saved files derive from this."""

from dataclasses import dataclass, field, fields
from typing import Any, Literal

from napari_sinkhorn_seg.errors import InputError

# Of an adult's head neurons, in published pictures.
USUAL_RADIUS_UM = 1.3


def _setting(default: Any, title: str, description: str, **extra: Any) -> Any:
    """`extra` may hold `choices`, `bounds`, `advanced`, and `automatic`: the title of None."""
    return field(default=default, metadata={"title": title, "help": description, **extra})


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How a stack is segmented and named."""

    handedness: Literal["auto", "right", "left"] = _setting(
        "auto",
        "Handedness",
        "Whether the stack shows the true anatomy (right) or its mirror image (left).",
        choices=("auto", "right", "left"),
    )
    region: Literal["auto", "head", "tail"] = _setting(
        "auto",
        "Region",
        "The part of the animal to name. Auto finds a head, a tail or both.",
        choices=("auto", "head", "tail"),
    )
    animal: int | None = _setting(
        None,
        "Animal",
        "Which of several animals in the field to name, from 1. By default, the most complete.",
        automatic="Most complete",
        bounds=(1, 9),
        advanced=True,
    )
    method: Literal["sinkhorn", "vanilla", "overparameterized"] = _setting(
        "sinkhorn",
        "Method",
        "The kind of EM that shares the voxels among the nuclei.",
        choices=("sinkhorn", "vanilla", "overparameterized"),
        advanced=True,
    )
    nucleus_radius_um: float | None = _setting(
        None,
        "Nucleus radius (µm)",
        "The radius of a typical nucleus. It is estimated from the stack unless you set it.",
        automatic="Estimated",
        bounds=(0.5, 5.0),
        advanced=True,
    )
    sensitivity: float = _setting(
        1.0,
        "Sensitivity",
        "Raise it to find dimmer nuclei; lower it if noise is taken for nuclei.",
        bounds=(0.2, 5.0),
        advanced=True,
    )
    repair: bool = _setting(
        True,
        "Repair",
        "Split merged nuclei, join the parts of one, and drop empty ones.",
        advanced=True,
    )
    atlas_guides: bool = _setting(
        True,
        "Atlas guides",
        "Let the atlas help to decide what is a nucleus. Otherwise it only gives the names.",
        advanced=True,
    )

    @property
    def radius_um(self) -> float:
        """The nucleus radius, which is an adult's until one is set or estimated."""
        return self.nucleus_radius_um or USUAL_RADIUS_UM

    def __post_init__(self) -> None:
        for setting in fields(self):
            value, about = getattr(self, setting.name), setting.metadata
            if value is None and "automatic" in about:
                continue
            if "choices" in about and value not in about["choices"]:
                remedy = f"Choose one of: {', '.join(about['choices'])}."
            elif "bounds" in about and not _within(value, *about["bounds"]):
                remedy = "Give a number from {} to {}.".format(*about["bounds"])
            elif isinstance(setting.default, bool) and not isinstance(value, bool):
                remedy = "Give true or false."
            else:
                continue
            raise InputError(f"{about['title']} cannot be {value!r}. {remedy}")


def _within(value: object, low: float, high: float) -> bool:
    return isinstance(value, int | type(low)) and low <= value <= high
