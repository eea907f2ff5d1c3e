"""Combine the user's choice of channels with the roles that the file suggests."""

from collections.abc import Mapping, Sequence
from dataclasses import fields

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.imaging.stack import Channels

COLOURS = ("red", "green", "blue")
ROLES = tuple(role.name for role in fields(Channels))
ChannelChoice = Mapping[str, int | str | None] | Channels


def choose_roles(
    names: Sequence[str], guessed: Channels, choice: ChannelChoice | None, subject: str
) -> tuple[Channels, tuple[str, ...]]:
    """The roles to run with, and notices.

    A `Channels` replaces the guesses. A mapping overrules some of them: it gives a role a
    channel's number from 1, its name, or "none".
    """
    if isinstance(choice, Channels):
        return choice, ()
    given = {
        role: _index_of(role, channel, names, subject)
        for role, channel in (choice or {}).items()
        if channel is not None
    }
    kept = {role: i for role, i in guessed.assigned().items() if i not in given.values()}
    roles = {role: index for role, index in (kept | given).items() if index is not None}
    missing = [colour for colour in COLOURS if colour not in roles]
    if not missing:
        unused = len(names) > len(roles) and "white" not in roles and "white" not in given
        notice = "No channel is used as white. If one shows every neuron, set it with --white."
        return Channels(**roles), (notice,) if unused else ()

    wants_colour = any(given.get(colour) is not None for colour in COLOURS)
    if "white" in roles and not wants_colour and ("white" in given or len(names) < 3):
        return Channels(white=roles["white"], reporter=roles.get("reporter")), ()
    raise InputError(_missing_message(names, roles, missing, subject))


def spell_channel(index: int, names: Sequence[str]) -> str:
    return f"channel {index + 1} ({names[index]})" if names[index] else f"channel {index + 1}"


def _listing(names: Sequence[str]) -> str:
    if not any(names):
        return f"it has {len(names)} unnamed channel{'s' * (len(names) > 1)}"
    return "its channels are " + ", ".join(
        f"{number} {name or '(unnamed)'}" for number, name in enumerate(names, 1)
    )


def _index_of(role: str, channel: int | str, names: Sequence[str], subject: str) -> int | None:
    if role not in ROLES:
        raise InputError(f"{role} is not a channel role. Use {', '.join(ROLES)}.")
    text = str(channel).strip().casefold()
    if text.isdecimal() and 1 <= int(text) <= len(names):
        return int(text) - 1
    if text == "none":
        return None
    folded = [name.strip().casefold() for name in names]
    found = [index for index, name in enumerate(folded) if text and name == text]
    if not found and text and not text.isdecimal():
        found = [index for index, name in enumerate(folded) if text in name]
    if len(found) == 1:
        return found[0]
    raise InputError(
        f"{subject} has {'more than one' if found else 'no'} channel '{channel}' to use as {role}: "
        f"{_listing(names)}. Give --{role} a channel's number, counted from 1, or its name."
    )


def _missing_message(
    names: Sequence[str], roles: dict[str, int], missing: list[str], subject: str
) -> str:
    if len(names) < 3:
        return (
            f"{subject} has too few channels for naming, which needs red, green and blue: "
            f"{_listing(names)}. To segment without names, give only the nuclear channel, "
            "with --white C."
        )
    proteins = {"red": "mNeptune", "green": "CyOFP1", "blue": "mTagBFP2", "white": "TagRFP-T"}
    wanted = missing if "white" in roles else [*missing, "white"]
    return (
        f"Cannot tell which channel of {subject} is "
        f"{' or '.join(f'{role} ({proteins[role]})' for role in wanted)}: {_listing(names)}. "
        f"Give {' '.join(f'--{role} C' for role in wanted)}, where C is a channel's number from 1 "
        "or its name. With --white alone, nuclei are segmented but not named."
    )
