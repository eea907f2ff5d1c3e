"""The OME-XML of a stack that is spread over several TIFFs, as seen from one of them.

tifffile takes the file that it opened for the one whose UUID heads the XML. That is wrong where the
XML comes from another file, or was copied from it, so the files are known by their names instead.
"""

import html
import re
from pathlib import Path
from xml.etree import ElementTree

import tifffile

from napari_sinkhorn_seg.errors import InputError


def files_named(xml: str) -> list[str]:
    """The files that hold the planes, or the one that holds the description."""
    found = re.findall(r"""\b(?:FileName|MetadataFile)=(["'])(.+?)\1""", xml)
    return list(dict.fromkeys(Path(html.unescape(name)).name for _, name in found))


def first_image(companion: Path) -> Path:
    named = map(companion.with_name, files_named(companion.read_text(encoding="utf-8")))
    if image := next(filter(Path.is_file, named), None):
        return image
    raise InputError(f"{companion.name} only describes TIFF files. Put those beside it.")


def description_elsewhere(xml: str, member: Path) -> str | None:
    """The XML in another file that `member`'s own points to, as it stands there."""
    if re.search(r"<(\w+:)?BinaryOnly\b", xml) and files_named(xml):
        return _read_description(member.with_name(files_named(xml)[0]), member)
    return None


def set_description(xml: str, member: Path) -> str | None:
    """The XML to open `member` with, given its own; None if that is not part of a set."""
    holder, own = member, ""
    if (elsewhere := description_elsewhere(xml, member)) is not None:
        holder = member.with_name(files_named(xml)[0])
        own = ElementTree.fromstring(xml).get("UUID", "")
        xml = elsewhere
    elif len(files_named(xml)) < 2:
        return None
    root = ElementTree.fromstring(xml)
    for planes in root.iterfind(".//{*}TiffData"):
        if planes.find("{*}UUID") is None:  # These lie in the file that holds the XML.
            tag = planes.tag.removesuffix("TiffData") + "UUID"
            ElementTree.SubElement(planes, tag, FileName=holder.name)
    links = root.findall(".//{*}TiffData/{*}UUID")
    names = {link.get("FileName", holder.name) for link in links}
    if member.name.casefold() not in map(str.casefold, names):
        # It has been renamed, and only its UUID tells which it was.
        own = own or root.get("UUID", "") * (holder == member)
        for link in links:
            if own and link.text == own:
                link.set("FileName", member.name)
    for link in links:
        link.attrib.setdefault("FileName", holder.name)
        link.text = link.attrib["FileName"].casefold()
    root.set("UUID", member.name.casefold())
    return ElementTree.tostring(root, encoding="unicode")


def _read_description(holder: Path, member: Path) -> str:
    if not holder.is_file():
        raise InputError(f"{member.name} is described in {holder.name}. Put that file beside it.")
    if holder.suffix.lower() in (".ome", ".xml"):
        return holder.read_text(encoding="utf-8")
    with tifffile.TiffFile(holder) as tiff:
        return tiff.ome_metadata or ""
