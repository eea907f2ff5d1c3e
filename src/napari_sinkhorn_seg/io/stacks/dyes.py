"""Tell each channel's role from its fluorophore's name or its wavelengths."""

import re
from collections.abc import Sequence

from napari_sinkhorn_seg.imaging.stack import Channels
from napari_sinkhorn_seg.io.stacks.roles import COLOURS, spell_channel
from napari_sinkhorn_seg.io.stacks.scene import Dye

_TRANSMITTED = r"\b(dic|dia|bf|td|esid|t ?pmt)\b|nomarski|phase|bright ?field|\btrans"
_PROTEINS = {
    "red": r"neptune|\bm?nep|\bn ?2? ?2?5\b",
    "green": r"\bcyo|ofp",
    "blue": r"bfp",
    "white": r"(?<!\bi)(?<!\bmi)rfp|pan ?neuronal",
    "reporter": r"gfp|gcamp|\breporter\b",
}
# Filter sets and dye presets that stand in for a protein which the microscope's list lacks.
_STAND_INS = {
    "red": r"\bcy ?5\b|(alexa|\baf)\D*(633|647)|mplum",
    "blue": r"dapi|hoechst|(alexa|\baf)\D*405",
    "white": r"tritc|\bcy ?3\b|ds ?red|tomato|rhodamine|(alexa|\baf)\D*(546|555|568)",
    "reporter": r"fitc|(alexa|\baf)\D*488",
}
_LASERS = (405, 445, 470, 473, 488, 491, 552, 555, 559, 561, 594, *range(633, 648))
# (excitation, emission) in nm. Green shares its laser with the reporter and its filter with white.
_BANDS = {
    "red": ((540, 660), (636, 800)),
    "green": ((440, 520), (565, 660)),
    "blue": ((340, 425), (415, 494)),
    "white": ((525, 580), (560, 635)),
    "reporter": ((440, 520), (495, 555)),
}


def guess_roles(
    dyes: Sequence[Dye], stated: Channels | None = None
) -> tuple[Channels, tuple[str, ...]]:
    """The roles that can be told, and notices. Roles `stated` by the file outrank its names."""
    if len(dyes) == 1:
        return Channels(white=0), ()
    names = [dye.name or dye.fluorophore for dye in dyes]
    # Beside a "far red", "red" is the microscope's word for RFP, and "green" its word for GFP.
    literal = not any(re.fullmatch(r"(far|deep) ?red", _words(name)) for name in names)
    named = [_role_by_name(dye, literal) for dye in dyes]
    options = [_options(dye, role) for dye, role in zip(dyes, named, strict=True)]
    roles, notices = _assign(options, names)
    if stated is not None:
        return _with_stated(stated.assigned(), roles, names)
    if indirect := [
        f"{spell_channel(index, names)} as {role}"
        for role, index in roles.items()
        if named[index] != role
    ]:
        notices.append(
            f"Going by wavelengths and filter names, took {', '.join(indirect)}. "
            "If that is wrong, set the channel roles."
        )
    return Channels(**roles), tuple(notices)


def is_channel_name(text: str) -> bool:
    dye = Dye(text)
    return bool(_options(dye, _role_by_name(dye, True)) or re.search(_TRANSMITTED, _words(text)))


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


def _role_by_name(dye: Dye, literal: bool) -> str | None:
    found = _matches(_PROTEINS, dye)
    if not found and literal and not _matches(_STAND_INS, dye):
        found = _matches({role: rf"\b{role}\b|^{role[0]}$" for role in (*COLOURS, "white")}, dye)
    return found.pop() if len(found) == 1 else None


def _options(dye: Dye, named: str | None) -> set[str]:
    """The roles that a channel could play."""
    if named is None and re.search(_TRANSMITTED, _words(dye.name)):
        return set()
    excitation, emission = _wavelengths(dye)
    # With several lasers in one experiment, some files give the first for every channel.
    lit = _roles_lit(excitation, emission) or _roles_lit(None, emission)
    if named is None:
        return lit if len(lit) == 1 else _matches(_STAND_INS, dye) or lit
    # CyOFP1 and mNeptune are missing from most dye lists, so people pick GFP or RFP instead.
    borrowed = (named, *lit) in (("reporter", "green"), ("white", "green"), ("white", "red"))
    return {named} | lit if borrowed else {named}


def _roles_lit(*wavelengths: float | None) -> set[str]:
    return {
        role
        for role, bands in _BANDS.items()
        if any(wavelengths)
        and all(not nm or lo <= nm <= hi for nm, (lo, hi) in zip(wavelengths, bands, strict=True))
    }


def _wavelengths(dye: Dye) -> tuple[float | None, float | None]:
    """Excitation and emission, from the header or a name such as "561-617-73m" or "488 nm"."""
    numbers = [int(nm) for nm in re.findall(r"(?<!\d)[4-7]\d\d(?!\d)", dye.name)]
    if not numbers or numbers[0] not in _LASERS or _matches(_STAND_INS, dye):
        return dye.excitation_nm, dye.emission_nm
    laser, *others = numbers
    return dye.excitation_nm or laser, dye.emission_nm or next(iter(others), None)


def _assign(options: list[set[str]], names: list[str]) -> tuple[dict[str, int], list[str]]:
    roles, notices = {}, []
    for role in _BANDS:
        if sure := [index for index, could in enumerate(options) if could == {role}]:
            # Of "CyOFP1" and "CyOFP1-high filter", the plain one is the main channel.
            roles[role] = min(sure, key=lambda index: len(names[index]))
            if len(sure) > 1:
                notices.append(
                    f"{len(sure)} channels could be {role}; took "
                    f"{spell_channel(roles[role], names)}. Choose another with --{role}."
                )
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
    stated: dict[str, int], guessed: dict[str, int], names: list[str]
) -> tuple[Channels, tuple[str, ...]]:
    notices = tuple(
        f"The file marks {spell_channel(index, names)} as {role}, and that was followed, but its "
        f"channel names suggest {spell_channel(guessed[role], names)}. Check; --{role} changes it."
        for role, index in stated.items()
        if guessed.get(role, index) != index
    )
    others = {role: index for role, index in guessed.items() if index not in stated.values()}
    return Channels(**(others | stated)), notices
