import base64
import io
import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

import napari_sinkhorn_seg as seg
from napari_sinkhorn_seg.anatomy.colours import MARKERS
from napari_sinkhorn_seg.anatomy.name_layout import leader_end, leaders_cross
from napari_sinkhorn_seg.atlas.names import mirror_name
from napari_sinkhorn_seg.cli.main import main
from napari_sinkhorn_seg.imaging.stack import Channels
from napari_sinkhorn_seg.io.exports.drawing import drawing
from napari_sinkhorn_seg.io.exports.figure import FigureOptions, lay_out
from napari_sinkhorn_seg.io.stacks.tiff import write_stack
from napari_sinkhorn_seg.pipeline.edits import Delete, Rename, apply_edit
from napari_sinkhorn_seg.synthetic.render import render_cells
from tests.anatomy.support import head
from tests.io.support import automatic, corrected, sample

SVG = "{http://www.w3.org/2000/svg}"


class Svg:
    def __init__(self, path):
        self.root = ElementTree.parse(path).getroot()
        self.text = " ".join(text.text for text in self.root.iter(f"{SVG}text"))
        self.images = list(self.root.iter(f"{SVG}image"))
        self.names = {
            text.text: re.search(r"fill: (#\w+)", text.get("style"))[1]
            for group in self.groups("name-")
            for text in group.iter(f"{SVG}text")
        }

    def groups(self, start):
        return [g for g in self.root.iter(f"{SVG}g") if g.get("id", "").startswith(start)]

    def lines(self, start):
        """(N, 2, 2) the ends of those in the first such group."""
        paths = self.groups(start)[0].iter(f"{SVG}path")
        return np.array([re.findall(r"[\d.]+", p.get("d")) for p in paths], float).reshape(-1, 2, 2)

    def pixels(self, at=0):
        source = self.images[at].get("{http://www.w3.org/1999/xlink}href").partition(",")[2]
        return np.array(Image.open(io.BytesIO(base64.b64decode(source))), float)[..., :3]

    def colour_at(self, xy):
        matrix = np.array(re.findall(r"-?[\d.]+", self.images[0].get("transform")), float)
        column, row = ((xy - matrix[4:]) / matrix[[0, 3]]).astype(int)
        return self.pixels()[row, column]


def svg_of(result, folder, **options):
    seg.save_figure(result, folder / "f.svg", **options)
    return Svg(folder / "f.svg")


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.slow
def test_each_panel_shows_its_own_half_and_all_names_are_written_untangled(mirrored):
    stack, result = head(mirrored)
    page = lay_out(result, stack, FigureOptions(), draft=True)
    left, right, ventral = (
        {n.name: place for n, place in zip(p.panel.nuclei, p.panel.centres_um, strict=True)}
        for p in page.pictures
    )
    for side, shown in (("L", left), ("R", right)):
        assert np.mean([name[-1] == side for name in shown if mirror_name(name) != name]) > 0.9
        assert shown[f"OLQD{side}"][0] < shown[f"AVA{side}"][0] < shown[f"ASJ{side}"][0]
        assert shown[f"OLQD{side}"][1] < shown[f"OLQV{side}"][1]
    assert ventral["OLQVL"][1] < ventral["OLQVR"][1] and "OLQDL" not in ventral

    written, crossings = [], 0
    for at, picture in enumerate(page.pictures):
        with drawing():
            rows, dots, boxes = page.labels(at)
        written += [picture.panel.nuclei[row].name for row in rows]
        lines = np.c_[dots[rows], leader_end(dots[rows], boxes)]
        crossings += np.triu(leaders_cross(lines, lines), 1).sum()
    assert set(written) == {n.name for n in result.nuclei if n.name and n.region == "head"}
    assert len(written) < 1.15 * len(set(written)) and crossings <= 2


@pytest.mark.parametrize("panel", ["left", "dorsal"])
def test_in_a_crop_dots_lie_on_their_nuclei_and_the_bar_has_their_scale(tmp_path, panel):
    stack, result = head()
    by_name = {nucleus.name: nucleus for nucleus in result.nuclei}
    pair = by_name["OLQDL"], by_name["CEPDL"]
    data = np.zeros_like(stack.data)
    for channel, nucleus in enumerate(pair):
        z, y, x = np.rint(np.divide(nucleus.xyz_um[::-1], stack.voxel_size_um)).astype(int)
        data[channel, z - 1 : z + 2, y - 2 : y + 3, x - 2 : x + 3] = 1000
    options = {"names": ["olqdl", "CEPDL"], "panels": panel, "crop": (5, 55, 4, 90)}
    svg = svg_of(
        replace(result, fingerprint=""), tmp_path, stack=replace(stack, data=data), **options
    )
    names = [name.rstrip("?") for name in svg.names]
    dots = svg.lines("lines-")[[names.index(nucleus.name) for nucleus in pair], 0]
    assert len(svg.images) == 1 and len(names) == 2 and "cropped" in svg.text
    for channel, dot in enumerate(dots):
        assert svg.colour_at(dot)[channel] == svg.colour_at(dot).sum() > 200
    per_um = np.ptp(svg.lines("scale-")[0, :, 0]) / float(re.search(r"(\d+) µm A", svg.text)[1])
    apart = np.linalg.norm(np.subtract(pair[0].xyz_um, pair[1].xyz_um))
    assert np.linalg.norm(dots[0] - dots[1]) / per_um == pytest.approx(apart, rel=0.05)


def test_the_stacks_own_pixels_are_shown_in_the_range_that_is_stated(tmp_path):
    result, stack = replace(automatic(), fingerprint=""), sample().stack
    data = stack.data.copy()
    data[1] += 150  # A glow that is no nucleus.
    data[1, ::2, ::2, ::2] += 40
    svg = svg_of(result, tmp_path, stack=replace(stack, data=data), panels=["stack"])
    low, high = map(float, re.search(r"green ([\d.]+) to ([\d.]+)", svg.text).groups())
    assert low == pytest.approx(np.percentile(data[1], 75), rel=0.02) and high > low
    assert "stack's own pixels" in svg.text and "gamma 0.6" in svg.text
    assert "reconstruction" not in svg.text.lower() and np.percentile(svg.pixels()[..., 1], 10) > 5
    without = svg_of(result, tmp_path, panels=["stack"])
    assert "(reconstruction)" in without.text and "own pixels" not in without.text
    assert np.percentile(without.pixels()[..., 1], 10) == 0 and without.pixels().max() > 200


def test_names_stay_text_and_doubt_shows(tmp_path):
    first, second, third, fourth, _ = automatic().nuclei
    own = apply_edit(automatic(), Rename(first.label, "<b>&$x$\x01神")).nuclei[0]
    nuclei = (
        own,
        replace(second, confidence=0.5),
        replace(third, confidence=0.99, doubt="probably", answer=third.name),
        replace(fourth, doubt="class", answer="PLM"),
    )
    naming = replace(automatic().naming, handedness_probability=0.6)
    svg = svg_of(replace(automatic(), nuclei=nuclei, naming=naming), tmp_path)
    grades = {"<b>&$x$神": "confirmed", f"{second.name}?": "unsure"}
    grades |= {f"{third.name}?": "doubted", "PLM?": "doubted"}
    assert svg.names == {text: MARKERS[grade].colour for text, grade in grades.items()}
    assert "doubted by a person" in svg.text and "Left and right are uncertain" in svg.text


def test_the_reporter_is_bright_only_where_it_is_expressed(tmp_path):
    levels = np.array([0, 0, 0, 900, 0])
    stack = render_cells(sample().truth, sample().atlas, reporter=levels).stack
    result = seg.segment(stack, sample().atlas, handedness="right")
    for source in (stack, None):
        page = lay_out(result, source, FigureOptions(reporter=True), draft=True)
        assert len(page.pictures) == 6 and re.search("reporter .*, linear", " ".join(page.legend))
        for picture in page.pictures[1::2]:
            panel = picture.panel
            x, y = np.rint((panel.centres_um - panel.first_um) / panel.step_um).astype(int).T
            expressing = [n.name == sample().truth.names[3] for n in panel.nuclei]
            assert (picture.pixels[y, x, 0] > 100).tolist() == expressing


def test_the_command_finds_the_stack_or_says_that_it_did_not(tmp_path, capsys):
    path, folder, elsewhere = (
        tmp_path / "worm.tif",
        tmp_path / "a/b/c/out",
        tmp_path / "x" / "y.tif",
    )
    write_stack(path, sample().stack)
    result = replace(corrected(), origin=replace(corrected().origin, path=str(path)))
    seg.save_result(result, folder)

    def draw(name, *flags):
        assert main(["figure", str(folder), "--out", str(tmp_path / name), *flags]) == 0
        return capsys.readouterr().err

    assert not draw("f.svg") and "own pixels" in Svg(tmp_path / "f.svg").text
    assert not draw("f.pdf") and b"/FontFile2" in (tmp_path / "f.pdf").read_bytes()
    assert "do not show PDA" in draw("f.PNG", "--names", "PDA", "--crop", "0", "3")
    with Image.open(tmp_path / "f.PNG") as png:
        assert png.width / png.info["dpi"][0] * 25.4 == pytest.approx(180, abs=0.1)
    elsewhere.parent.mkdir()
    path.rename(elsewhere)
    assert "reconstruction" in draw("f.svg") and "RECONSTRUCTION" in Svg(tmp_path / "f.svg").text
    assert not draw("f.svg", "--stack", str(elsewhere))


def test_the_overview_has_the_stacks_pixels_and_names(tmp_path):
    unnamed = tuple(replace(n, name="", confidence=0, pinned=False) for n in corrected().nuclei)
    seg.save_result(corrected(), tmp_path / "named", stack=sample().stack)
    seg.save_result(replace(corrected(), nuclei=unnamed), tmp_path / "bare", stack=sample().stack)
    seg.save_result(corrected(), tmp_path / "without")
    named, bare, without = (
        np.array(Image.open(tmp_path / folder / "overview.png"), int)[:-130]
        for folder in ("named", "bare", "without")
    )
    blue = [(np.abs(each - (0x56, 0xB4, 0xE9)).max(axis=2) < 40).sum() for each in (named, bare)]
    assert (np.ptp(bare, axis=2) > 100).mean() > 0.002 and blue[0] > blue[1] + 50
    assert named.any(axis=2).mean() > 1.5 * without.any(axis=2).mean()


def test_a_result_without_names_or_nuclei_is_drawn(tmp_path):
    grey = seg.segment(replace(sample().stack, channels=Channels(white=3)))
    assert "Projection along z" in svg_of(grey, tmp_path, stack=sample().stack).text
    emptied = apply_edit(automatic(), Delete(tuple(n.label for n in automatic().nuclei)))
    assert svg_of(emptied, tmp_path).pixels().max() > 100
    with pytest.raises(seg.InputError, match="no telling how the worm lies"):
        svg_of(grey, tmp_path, panels=["left"])


@pytest.mark.parametrize(
    ("file", "flags", "message"),
    [
        ("f.jpg", [], "End it in .svg, .pdf or .png"),
        ("f.svg", ["--names", "PDA", "DVB"], "is named DVB"),
        ("f.svg", ["--reporter"], "has no reporter"),
        ("f.svg", ["--panels", "top"], "no panel 'top'"),
        ("f.svg", ["--region", "head"], "has no head"),
        ("f.svg", ["--crop", "60", "20"], "crop is not usable"),
        ("f.svg", ["--crop", "nan", "20"], "crop is not usable"),
        ("f.svg", ["--stack", "none.tif"], "does not exist"),
    ],
)
def test_a_faulty_request_is_refused(tmp_path_factory, capsys, file, flags, message):
    folder = tmp_path_factory.getbasetemp() / "result for figures"
    if not folder.exists():
        seg.save_result(corrected(), folder)
    assert main(["figure", str(folder), "--out", str(folder / file), *flags]) == 2
    assert message in capsys.readouterr().err
    assert not (folder / file).exists()
