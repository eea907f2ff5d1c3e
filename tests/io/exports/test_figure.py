import base64
import io
from dataclasses import replace
from functools import cache
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

import napari_sinkhorn_seg as seg
from napari_sinkhorn_seg.atlas.names import mirror_name
from napari_sinkhorn_seg.cli.main import main
from napari_sinkhorn_seg.imaging.stack import Channels
from napari_sinkhorn_seg.io.exports.views import standard_views
from napari_sinkhorn_seg.pipeline.edits import Delete, Rename, apply_edit
from napari_sinkhorn_seg.synthetic.render import render_cells
from napari_sinkhorn_seg.synthetic.samples import synthetic_head
from tests.io.support import automatic, corrected, sample

SVG = "{http://www.w3.org/2000/svg}"
drawn = cache(synthetic_head)


@cache
def head(mirrored=False):
    """Mirrored, it also lies along y and points the other way."""
    stack = drawn().stack
    if mirrored:
        stack = replace(
            stack, data=np.ascontiguousarray(stack.data[..., ::-1, ::-1].swapaxes(2, 3))
        )
    return seg.segment(stack)


def svg_of(result, path, **options):
    seg.save_figure(result, path, **options)
    return {g.get("id"): g for g in ElementTree.parse(path).getroot().findall(f"{SVG}g")}


def texts(group):
    return [text.text for text in group.iter(f"{SVG}text")]


def picture(image):
    source = image.get("{http://www.w3.org/1999/xlink}href").partition(",")[2]
    return np.array(Image.open(io.BytesIO(base64.b64decode(source))), float)


@pytest.mark.parametrize("mirrored", [False, True])
def test_each_view_shows_its_own_half_in_the_standard_orientation(mirrored):
    result = head(mirrored)
    assert (result.naming.handedness != head().naming.handedness) == mirrored
    views = standard_views(result)[:3]
    left, right, ventral = (
        dict(zip((result.nuclei[row].name for row in view.rows), view.centres_um, strict=True))
        for view in views
    )
    for side, shown in (("L", left), ("R", right)):
        assert np.mean([name[-1] == side for name in shown if mirror_name(name) != name]) > 0.9
        assert shown[f"OLQD{side}"][0] < shown[f"AVA{side}"][0] < shown[f"ASJ{side}"][0]
        assert shown[f"OLQD{side}"][1] < shown[f"OLQV{side}"][1]
    assert ventral["OLQVL"][1] < ventral["OLQVR"][1] and "OLQDL" not in ventral
    assert {n.name for n in result.nuclei if n.region == "head"} <= {*left, *right}

    # The picture is cut as the names are: ALA and RID lie dorsally, so the slab lacks their light.
    lit = np.array([n.xyz_um for n in result.nuclei if n.name in ("CEPDL", "CEPDR", "ALA")])
    near = np.linalg.norm(result.voxels.points[:, None, :3] - lit, axis=2).min(axis=1) < 1
    only = replace(result.voxels, signal=result.voxels.signal * near[:, None])
    brightest = [view.light.max() for view in standard_views(replace(result, voxels=only))[:3]]
    assert min(brightest[:2]) > 0.2 and brightest[2] == 0


def test_dots_lie_on_their_nuclei_and_the_bar_has_their_scale(tmp_path):
    result = head()
    groups = svg_of(result, tmp_path / "f.svg", names=["olqd", "ADEL"])
    names = [name.rstrip("?") for name in texts(groups["names"])]
    assert set(names) == {"OLQDL", "OLQDR", "ADEL"}
    dots = [[float(c.get(k)) for k in ("cx", "cy")] for c in groups["lines"].iter(f"{SVG}circle")]
    first, second = (np.array(dots[names.index(name)]) for name in ("OLQDL", "ADEL"))
    by_name = {nucleus.name: nucleus for nucleus in result.nuclei}

    image = groups["pictures"][0]
    x, y = (first - [float(image.get("x")), float(image.get("y"))]).astype(int)
    shown, colour = picture(image)[y, x], by_name["OLQDL"].colour / result.voxels.scales[:3]
    assert shown @ colour / np.linalg.norm(shown) / np.linalg.norm(colour) > 0.9

    bar = next(line for line in groups["lines"] if line.get("stroke-width") == "4")
    assert "10 µm" in texts(groups["captions"])
    per_um = (float(bar.get("x2")) - float(bar.get("x1"))) / 10
    apart = np.linalg.norm(np.subtract(by_name["OLQDL"].xyz_um, by_name["ADEL"].xyz_um))
    assert np.linalg.norm(first - second) / per_um == pytest.approx(apart, rel=0.04)


def test_names_stay_text_and_doubt_shows(tmp_path):
    result = apply_edit(automatic(), Rename(automatic().nuclei[0].label, "<b>&\x01"))
    nuclei = (result.nuclei[0], *(replace(n, confidence=0.5) for n in result.nuclei[1:]))
    shown = set(texts(svg_of(replace(result, nuclei=nuclei), tmp_path / "f.svg")["names"]))
    assert shown == {"<b>&", *(f"{n.name}?" for n in nuclei[1:])}


def test_the_reporter_is_bright_only_where_it_is_expressed(tmp_path):
    levels = np.array([0, 0, 0, 900, 0])
    stack = render_cells(sample().truth, sample().atlas, reporter=levels).stack
    result = seg.segment(stack, sample().atlas, handedness="right")
    for view in standard_views(result, reporter=True):
        x, y = (view.centres_um / view.pixel_um).astype(int).T
        for row, level in zip(view.rows, view.light[y, x, 3], strict=True):
            assert (level > 300) == (result.nuclei[row].name == sample().truth.names[3])
    assert len(svg_of(result, tmp_path / "f.svg", reporter=True)["pictures"]) == 6


def test_the_overview_and_the_png_show_colours_and_names(tmp_path):
    unnamed = tuple(replace(nucleus, name="", confidence=0) for nucleus in corrected().nuclei)
    seg.save_result(corrected(), tmp_path / "named")
    seg.save_result(replace(corrected(), nuclei=unnamed), tmp_path / "bare")
    assert main(["figure", str(tmp_path / "named"), "--out", str(tmp_path / "f.PNG")]) == 0
    files = ("named/overview.png", "bare/overview.png", "f.PNG")
    named, bare, large = (np.array(Image.open(tmp_path / file), int) for file in files)
    assert (np.ptp(bare, axis=2) > 100).mean() > 0.002
    assert (named.min(axis=2) > 200).sum() > (bare.min(axis=2) > 200).sum() + 4 * 30
    assert large.shape[1] == 2 * named.shape[1]


def test_a_result_without_names_or_nuclei_is_drawn(tmp_path):
    grey = seg.segment(replace(sample().stack, channels=Channels(white=3)))
    assert "As acquired" in texts(svg_of(grey, tmp_path / "f.svg")["captions"])
    emptied = apply_edit(automatic(), Delete(tuple(n.label for n in automatic().nuclei)))
    assert picture(svg_of(emptied, tmp_path / "f.svg")["pictures"][0]).max() > 100


@pytest.mark.parametrize(
    ("file", "flags", "message"),
    [
        ("f.pdf", [], "End it in .svg or .png"),
        ("f.svg", ["--names", "PDA", "DVB"], "is named DVB"),
        ("f.svg", ["--reporter"], "has no reporter"),
    ],
)
def test_a_faulty_request_is_refused(tmp_path, capsys, file, flags, message):
    seg.save_result(corrected(), tmp_path)
    assert main(["figure", str(tmp_path), "--out", str(tmp_path / file), *flags]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / file).exists()
