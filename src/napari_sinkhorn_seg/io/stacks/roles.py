"""Tell each channel's role from what the file says of it, and from the user's choice."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields

from napari_sinkhorn_seg.errors import InputError, Notice, Remedy
from napari_sinkhorn_seg.imaging.stack import Channels
from napari_sinkhorn_seg.io.stacks.scene import Dye

COLOURS = ("red", "green", "blue")
ROLES = tuple(role.name for role in fields(Channels))
ChannelChoice = Mapping[str, int | str | None] | Channels

# The kinds of evidence for a role, strongest first.
_PROTEIN, _WAVELENGTH, _STAND_IN, _COLOUR_WORD, _NONE = range(5)
_TRANSMITTED = (
    r"\b(dic|dia|bf|td|tld?|chd|esid|t ?pmt|trans|transmi\w+)\b|nomarski|phase|bright ?field"
)
_PROTEINS = {
    "red": r"neptune|\bm?nep|\bn ?2? ?2?5\b",
    "green": r"\bcyo|ofp",
    "blue": r"bfp",
    "white": r"(?<!\bi)(?<!\bmi)rfp|pan ?neuronal",
    "reporter": r"gfp|gcamp|\breporter\b",
}
# Filter sets and dye presets that stand in for a protein which the microscope's list lacks.
_STAND_INS = {
    "red": r"\bcy ?5\b|(alexa|\baf|atto)\D*(633|647|660|680)|(far|deep) ?red|mplum|mcardinal",
    "blue": r"dapi|hoechst|(alexa|\baf)\D*405|(pacific|cascade) blue",
    "white": r"tritc|\bcy ?3\b|(ds|tx|texas) ?red|tomato|cherry|rhodamine"
    r"|(alexa|\baf)\D*(546|555|568|594)",
    "reporter": r"fitc|(alexa|\baf)\D*488|(oregon|neon) ?green",
}
_COLOUR_WORDS = {role: rf"\b{role}\b|^{role[0]}$" for role in (*COLOURS, "white")}
# CyOFP1 and mNeptune are missing from most lists of dyes and filters, so people pick GFP or RFP.
_PICKED_FOR = {"reporter": {"green"}, "white": {"green", "red"}}
# The lines of common lasers, in nm.
LASERS = (405, 445, 470, 473, 488, 491, 552, 555, 559, 561, 594, *range(633, 648))
# (excitation, emission) in nm, from each protein's spectrum and the filters of the sets on DANDI.
# Green shares its laser with the reporter, and its filter with white or, if wide, with red.
_BANDS = {
    "red": ((540, 660), (636, 800)),
    "green": ((440, 520), (565, 800)),
    "blue": ((340, 425), (415, 494)),
    "white": ((525, 600), (560, 635)),
    "reporter": ((440, 520), (495, 555)),
}
_IF_PAGES = Notice(
    " If its slices are really slices of 4 channels, use ",
    Remedy("axes", "ZC4YX"),
    " where the channels alternate, or ",
    Remedy("axes", "C4ZYX"),
    " where one follows another.",
)


def guess_roles(
    dyes: Sequence[Dye], stated: Channels | None = None
) -> tuple[Channels, tuple[str, ...]]:
    """The roles that can be told, and notices. Roles `stated` by the file outrank its names."""
    if len(dyes) == 1:
        return Channels(white=0), ()
    names = [dye.name or dye.fluorophore for dye in dyes]
    # Beside a "far red", "red" is the microscope's word for RFP, and "green" its word for GFP.
    literal = not any(re.fullmatch(r"(far|deep) ?red", _words(name)) for name in names)
    # With several lasers in one experiment, some files give the first for every channel.
    lasers_known = len({dye.excitation_nm for dye in dyes} - {None}) > 1
    evidence = [_evidence(dye, literal, lasers_known) for dye in dyes]
    roles, notices = _assign(evidence, names)
    if stated is not None:
        return _with_stated(stated.assigned(), roles, [could for _, could in evidence], names)
    if indirect := [
        f"{spell_channel(index, names)} as {role}"
        for role, index in roles.items()
        if role not in _protein(dyes[index]) and evidence[index] != (_COLOUR_WORD, {role})
    ]:
        notices.append(
            f"Going by wavelengths and filter names, took {', '.join(indirect)}. "
            "If that is wrong, set the channel roles."
        )
    return Channels(**roles), tuple(notices)


def stated_roles(indices: Iterable[float], count: int) -> Channels | None:
    """From indices, counted from 0, in the order of `ROLES`; NaN or any other number for none."""
    roles: dict[str, int] = {}
    for role, index in zip(ROLES, indices, strict=False):
        if index in range(count) and index not in roles.values():
            roles[role] = int(index)
    return Channels(**roles) if roles else None


def is_channel_name(text: str) -> bool:
    return bool(_evidence(Dye(text), True, True)[1] or re.search(_TRANSMITTED, _words(text)))


def distinct_parts(titles: Sequence[str]) -> list[str]:
    """Titles of files or layers less the words they share, which may name a strain's GFP."""
    split = [re.split(r"(?<=[\s_:-])", title) for title in titles]
    for end in (0, -1):
        while all(len(words) > 1 and words[end] == split[0][end] for words in split):
            split = [words[1:] if end == 0 else words[:-1] for words in split]
    return ["".join(words).strip(" _:-") for words in split]


def _words(name: str) -> str:
    """Lower case, with spaces for punctuation and between letters and digits."""
    return " ".join(re.findall(r"[a-z]+|\d+", name.lower()))


def _matches(patterns: dict[str, str], dye: Dye) -> set[str]:
    for text in (dye.name, dye.fluorophore):
        if found := {role for role, form in patterns.items() if re.search(form, _words(text))}:
            return found
    return set()


def _protein(dye: Dye) -> set[str]:
    """The role of the protein that is named, if one is. "GFP" beside "CyOFP1" is its filter."""
    found = _matches(_PROTEINS, Dye(f"{dye.name} {dye.fluorophore}")) & {"red", "green"}
    found = found if len(found) == 1 else _matches(_PROTEINS, dye)
    return found if len(found) == 1 else set()


def _evidence(dye: Dye, literal: bool, lasers_known: bool) -> tuple[int, set[str]]:
    """The strongest kind of evidence for a channel's role, and the roles that it leaves open."""
    if re.search(_TRANSMITTED, _words(f"{dye.name} {dye.contrast}")):
        return _NONE, set()
    excitation, emission = _wavelengths(dye, lasers_known)
    lit = _roles_lit(excitation, emission) or _roles_lit(None, emission)
    if "red" in _roles_lit(None, emission):
        # So far out, CyOFP1 is the rarer reading: it needs a blue laser, and red found elsewhere.
        lit = lit | {"red"} if excitation else {"red"}
    if named := _protein(dye):
        picked = set() if named <= lit else lit & _PICKED_FOR.get(min(named), set())
        return _PROTEIN, named | picked
    if len(lit) == 1:
        return _WAVELENGTH, lit
    if (stand_in := _matches(_STAND_INS, dye)) and (stand_in <= lit or not lit):
        return _STAND_IN, stand_in
    worded = _matches(_COLOUR_WORDS, dye) if literal else set()
    if len(worded) == 1 and (worded <= lit or not lit):
        return _COLOUR_WORD, worded
    return _WAVELENGTH, lit


def _roles_lit(*wavelengths: float | None) -> set[str]:
    return {
        role
        for role, bands in _BANDS.items()
        if any(wavelengths)
        and all(not nm or lo <= nm <= hi for nm, (lo, hi) in zip(wavelengths, bands, strict=True))
    }


def _wavelengths(dye: Dye, lasers_known: bool) -> tuple[float | None, float | None]:
    """Excitation and emission, from the header or a name such as "561-617-73m" or "488 nm"."""
    excitation = dye.excitation_nm if lasers_known or not dye.emission_nm else None
    numbers = [int(nm) for nm in re.findall(r"(?<!\d)[4-7]\d\d(?!\d)", dye.name)]
    if not numbers or numbers[0] not in LASERS or _matches(_STAND_INS, dye):
        return excitation, dye.emission_nm
    laser, *others = numbers
    return excitation or laser, dye.emission_nm or next(iter(others), None)


def _assign(
    evidence: list[tuple[int, set[str]]], names: list[str]
) -> tuple[dict[str, int], list[str]]:
    roles: dict[str, int] = {}
    notices: list[str] = []
    options = [could for _, could in evidence]
    for role in _BANDS:
        if sure := [index for index, could in enumerate(options) if could == {role}]:
            # Of "TagRFP" and "RFP", the first is the protein; of "CyOFP1" and "CyOFP1-high
            # filter", the plain one is the main channel.
            roles[role] = min(
                sure, key=lambda i: (evidence[i][0], "tag" not in names[i].lower(), len(names[i]))
            )
            if len(sure) > 1:
                notices.append(
                    Notice(
                        f"{len(sure)} channels could be {role}; took "
                        f"{spell_channel(roles[role], names)}. Choose another with ",
                        Remedy(role),
                        ".",
                    )
                )
    # Beside mNeptune, a "Red" channel can only be RFP; beside CyOFP1, "Green" is GFP.
    for role, other in (("red", "white"), ("green", "reporter")):
        for index, (kind, could) in enumerate(evidence):
            if kind == _COLOUR_WORD and could == {role} and roles[role] != index:
                options[index] = {other}
    # A channel with two readings gets a role only by elimination, and only if that gives the
    # four channels of NeuroPAL: 405, 488 and 561 nm alone are more likely DAPI, GFP and RFP.
    completed, needed = dict(roles), (*COLOURS, "white")
    for role in (*needed, *needed, "reporter"):
        free = [i for i, could in enumerate(options) if role in could]
        free = [index for index in free if index not in completed.values()]
        if role not in completed and len(free) == 1:
            completed[role] = free[0]
    return (completed if all(role in completed for role in needed) else roles), notices


def _with_stated(
    stated: dict[str, int], guessed: dict[str, int], options: list[set[str]], names: list[str]
) -> tuple[Channels, tuple[str, ...]]:
    disputed = [
        role
        for role, index in stated.items()
        if guessed.get(role, index) != index and role not in options[index]
    ]
    notices: tuple[str, ...] = ()
    role = disputed[0] if disputed else ""
    if len(disputed) == 1 and options[stated[role]] and guessed[role] not in stated.values():
        # Every other role agrees, so the names can be trusted, and this index is a slip.
        notices = (
            Notice(
                f"The file marks {spell_channel(stated[role], names)} as {role}, but that is "
                f"another protein; took {spell_channel(guessed[role], names)}. Change it with ",
                Remedy(role),
                ".",
            ),
        )
        stated = stated | {role: guessed[role]}
    elif disputed:
        # Some converters list the names by laser, whatever the order of the planes.
        notices = (
            "The file's channel names are not in the order of the roles that it states. "
            "The stated roles were followed.",
        )
    others = {role: index for role, index in guessed.items() if index not in stated.values()}
    return Channels(**(others | stated)), notices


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
        notice = Notice(
            "No channel is used as white. If one shows every neuron, set it with ",
            Remedy("white"),
            ".",
        )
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
    if_pages = _IF_PAGES if len(names) == 1 else ""
    raise InputError(
        f"{subject} has {'more than one' if found else 'no'} channel '{channel}' to use as {role}: "
        f"{_listing(names)}. Give a channel's number, counted from 1, or its name to ",
        Remedy(role),
        ".",
        if_pages,
    )


def _missing_message(
    names: Sequence[str], roles: dict[str, int], missing: list[str], subject: str
) -> str:
    if len(names) < 3:
        return Notice(
            f"{subject} has too few channels for naming, which needs red, green and blue: "
            f"{_listing(names)}. To segment without names, give only the nuclear channel, with ",
            Remedy("white"),
            ".",
        )
    proteins = {"red": "mNeptune", "green": "CyOFP1", "blue": "mTagBFP2", "white": "TagRFP-T"}
    wanted = missing if "white" in roles else [*missing, "white"]
    return Notice(
        f"Cannot tell which channel of {subject} is "
        f"{' or '.join(f'{role} ({proteins[role]})' for role in wanted)}: {_listing(names)}. "
        "Choose them, by number from 1 or by name, with ",
        Remedy("channels"),
        ". With ",
        Remedy("white"),
        " alone, nuclei are segmented but not named.",
    )
