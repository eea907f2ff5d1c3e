"""OME-Zarr, versions 0.1 to 0.5, as a folder or a zip file. Only the finest resolution is read.

Each image of a collection or a plate is a scene. TensorStore reads the arrays, since it knows both
versions of Zarr on every Python that we support.
"""

import json
import re
import sys
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.io.stacks.axes import whole_chunks
from napari_sinkhorn_seg.io.stacks.folder import natural_key
from napari_sinkhorn_seg.io.stacks.formats import Source, reader_of
from napari_sinkhorn_seg.io.stacks.scene import (
    Chunked,
    DamagedError,
    Dye,
    Key,
    Scene,
    length_um,
    number_in,
    wavelength_nm,
)
from napari_sinkhorn_seg.io.stacks.tiff_metadata import with_ome

_MARKERS = ("zarr.json", ".zattrs", ".zgroup", ".zarray")
_LETTERS = {"time": "T", "channel": "C"}
_DEEPEST = 4  # Groups above an image: a zip file's own folder, then a plate's row and well.
_CHUNKS_ABSENT = (
    "Parts of this image have no file, and count as blank. Zarr leaves out blank parts, but so "
    "does an interrupted copy: check that the stack is complete."
)
Node = Path | zipfile.Path


def find_set(path: Path) -> Source | None:
    """A chunk, an array or a header stands for the image that it is part of."""
    if reader_of(path) == "ome_zarr" and path.is_file():
        return Source("ome_zarr", path, (path,))
    inner = path.name in _MARKERS or re.fullmatch(r"[c\d.]+", path.name)
    if not (inner or path.is_dir()):
        return None
    nodes = [each for each in (path, *path.parents[:7]) if _is_node(each)]
    if not nodes or not (inner or nodes[0] == path):
        return Source("ome_zarr", path, (path,)) if reader_of(path) == "ome_zarr" else None
    found = nodes[0]
    if _is_array(found) and "multiscales" in _attributes(found.parent):
        found = found.parent
    return Source("ome_zarr", found, (found,))


@contextmanager
def open_scenes(path: Path) -> Iterator[list[Scene]]:
    with ExitStack() as files:
        root: Node = path
        if path.is_file():
            root = zipfile.Path(files.enter_context(zipfile.ZipFile(path)))
        images = dict(_images(root, ""))
        scenes = [_scene(path, node, name) for name, node in images.items()]
        if (described := root / "OME" / "METADATA.ome.xml").is_file():
            # As bioformats2raw writes it, with the wavelengths.
            xml = described.read_text(encoding="utf-8")
            scenes = [_with_companion(scene, xml, n) for n, scene in enumerate(scenes)]
        yield scenes


def _is_node(node: Node) -> bool:
    return any((node / marker).is_file() for marker in _MARKERS)


def _header(node: Node, name: str) -> dict[str, Any]:
    return json.loads((node / name).read_bytes()) if (node / name).is_file() else {}


def _is_array(node: Node) -> bool:
    return (node / ".zarray").is_file() or _header(node, "zarr.json").get("node_type") == "array"


def _attributes(node: Node) -> dict[str, Any]:
    attributes = _header(node, "zarr.json").get("attributes") or _header(node, ".zattrs")
    return attributes.get("ome", attributes)


def _images(node: Node, name: str) -> Iterator[tuple[str, Node]]:
    if "multiscales" in _attributes(node) or _is_array(node):
        yield name, node
    elif name.count("/") < _DEEPEST:
        children: list[Node] = [*node.iterdir()]
        for child in sorted(children, key=lambda child: natural_key(child.name)):
            if child.is_dir() and child.name not in ("labels", "tables"):
                yield from _images(child, f"{name}{child.name}/")


def _scene(path: Path, node: Node, name: str) -> Scene:
    attributes = _attributes(node)
    if "multiscales" not in attributes:  # A bare array, which says nothing of itself.
        pixels, notices = _pixels(path, node, name)
        return Scene(pixels, "?" * len(pixels.shape), name.strip("/"), notices=notices)
    pyramid = attributes["multiscales"][0]
    finest = pyramid["datasets"][0]
    pixels, notices = _pixels(path, node / finest["path"], f"{name}{finest['path']}/")
    axes = [{"name": a} if isinstance(a, str) else a for a in pyramid.get("axes", "tczyx")]
    if len(axes) != len(pixels.shape):
        raise DamagedError("its axes do not match its array")
    letters = "".join(map(_letter, axes))
    scale = np.ones(len(axes))
    steps = [
        step for each in (finest, pyramid) for step in each.get("coordinateTransformations", ())
    ]
    for step in steps:
        scale *= [*map(number_in, step.get("scale", [1] * len(axes)))]
    sizes = {
        letter: length_um(length, axis.get("unit")) if steps else None
        for letter, length, axis in zip(letters, scale, axes, strict=True)
    }
    dyes = tuple(
        Dye(
            str(channel.get("label") or ""),
            str(channel.get("fluor") or ""),
            wavelength_nm(channel.get("excitationWave")),
            wavelength_nm(channel.get("emissionWave")),
        )
        for channel in attributes.get("omero", {}).get("channels", ())
    )
    size = (sizes.get("Z"), sizes.get("Y"), sizes.get("X"))
    return Scene(pixels, letters, name.strip("/"), size, dyes, notices=notices)


def _letter(axis: dict[str, Any]) -> str:
    name = str(axis.get("name", "")).upper()
    return _LETTERS.get(axis.get("type", ""), name if name in [*"TCZYX"] else "?")


def _with_companion(scene: Scene, xml: str, number: int) -> Scene:
    """Its channels say more than the image's own, which are made from them."""
    described = with_ome(replace(scene, dyes=()), xml, number)
    said = any(dye != Dye() for dye in described.dyes)
    return described if said else replace(described, dyes=scene.dyes)


def _pixels(path: Path, node: Node, inner: str) -> tuple[Chunked, tuple[str, ...]]:
    """The array that lies at `inner` within `path`, and notices."""
    import tensorstore

    if not _is_array(node):
        raise DamagedError(f"its array {inner.strip('/')} is missing")
    store: dict[str, Any] = {"driver": "file", "path": f"{path.absolute().as_posix()}/{inner}"}
    if path.is_file():
        base = {"driver": "file", "path": path.absolute().as_posix()}
        store = {"driver": "zip", "base": base, "path": inner}
    spec = {
        "driver": "zarr" if (node / ".zarray").is_file() else "zarr3",
        "kvstore": store,
        # Each chunk in hand is a copy, so they are decoded one by one.
        "context": {"data_copy_concurrency": {"limit": 1}, "file_io_concurrency": {"limit": 1}},
    }
    with _errors_sorted(path):
        array: Any = tensorstore.open(spec, read=True).result()
        whole = array.storage_statistics(query_fully_stored=True).result().fully_stored

    def read(key: Key) -> np.ndarray:
        key = tuple(
            slice(*part.indices(length)[:2]) if isinstance(part, slice) else part
            for part, length in zip(key, array.shape, strict=True)
        )
        if isinstance(node, Path) and piece == list(np.minimum(chunks, array.shape)):
            with suppress(OSError, LookupError, RuntimeError, ValueError):  # TensorStore says why.
                return _from_one_chunk(node, key, chunks, array.dtype.numpy_dtype)
        with _errors_sorted(path):
            return array[key].read().result()

    chunks = array.chunk_layout.read_chunk.shape
    piece = whole_chunks(array.shape, chunks)
    pixels = Chunked(array.shape, array.dtype.numpy_dtype, tuple(piece), read)
    return pixels, () if whole else (_CHUNKS_ABSENT,)


def _from_one_chunk(folder: Path, key: Key, chunks: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Decode a chunk in place; LookupError unless it is in one of the plain, usual codings.

    A chunk may be a whole channel or the whole stack, and TensorStore would hold it three times.
    """
    import imagecodecs

    if header := _header(folder, ".zarray"):
        plain = header["order"] == "C" and header["dtype"] == dtype.str and not header["filters"]
        codec, prefix = (header["compressor"] or {})["id"], []
        separator = header.get("dimension_separator", ".")
    else:
        header = _header(folder, "zarr.json")
        (layout, compression), naming = header["codecs"], header["chunk_key_encoding"]
        order = layout.get("configuration", {}).get("endian", sys.byteorder)
        plain = (layout["name"], order, naming["name"]) == ("bytes", sys.byteorder, "default")
        codec, prefix = compression["name"], ["c"]
        separator = naming.get("configuration", {}).get("separator", "/")
    if not plain or codec not in ("blosc", "gzip", "zlib", "zstd"):
        raise LookupError(codec)
    starts = [part.start if isinstance(part, slice) else part for part in key]
    name = separator.join([*prefix, *map(str, np.floor_divide(starts, chunks))])
    chunk = np.empty(chunks, dtype)
    packed = np.memmap(folder / name, "u1", "r")
    if (
        len(getattr(imagecodecs, f"{codec}_decode")(packed, out=chunk.ravel().view("u1")))
        < chunk.nbytes
    ):
        raise ValueError("The chunk is short.")
    within = (
        slice(part.stop - part.start) if isinstance(part, slice) else part % length
        for part, length in zip(key, chunks, strict=True)
    )
    return chunk[tuple(within)]


@contextmanager
def _errors_sorted(path: Path) -> Iterator[None]:
    """TensorStore raises ValueError for everything, and gives the kind in its text."""
    try:
        yield
    except ValueError as error:
        text = str(error).partition(" [")[0]
        if code := re.search(r"os_error_code='(\d+)'", str(error)):
            raise OSError(int(code[1]), text[:200]) from error
        if re.search("not registered|not supported|unsupported", text, re.IGNORECASE):
            raise InputError(
                f"{path.name} uses a feature of Zarr that cannot be read ({text[-150:]}). Save it "
                "again with the usual compression, or as a TIFF."
            ) from error
        if text.startswith(("DATA_LOSS", "FAILED_PRECONDITION", "INVALID_ARGUMENT")):
            raise DamagedError("a part of it cannot be decoded") from error
        raise
