"""Which way the focus moved. A reversed scan swaps every left and right."""

import json
import re
from xml.etree import ElementTree

import pytest

from napari_sinkhorn_seg.cli.main import main
from napari_sinkhorn_seg.io.stacks import czi, read_info, read_stack
from tests.io.stacks import forms


def ome(path, data, size):
    heights = [z * size[0] for _ in data for z in range(data.shape[1])]
    metadata = forms.ome_metadata("CZYX", (abs(size[0]), *size[1:]))
    return forms.save_ome(path, data, metadata | {"Plane": {"PositionZ": heights}})


WRITERS = {
    "w.lif": lambda path, data, size: forms.save_lif(path, [data], size),
    "w.tif": lambda path, data, size: forms.save_micro_manager(path, data, (-size[0], 1), 0),
    "w.ome.tif": ome,
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize(("step", "direction"), [(1.5, "up"), (-1.5, "down")])
def test_the_sign_of_the_step(name, step, direction, tmp_path, data):
    stack = read_stack(WRITERS[name](tmp_path / name, data, (step, 0.3, 0.3)))
    assert (stack.origin.z_scan, stack.voxel_size_um[0]) == (direction, 1.5)


@pytest.mark.parametrize(
    "xml",
    [
        "<Z><Positions><Interval><Increment>-1</Increment></Interval></Positions></Z>",
        "<Z><Positions><List><Offsets>0 -0.3 -0.6</Offsets></List></Positions></Z>",
        '<ZStackSetup IsActivated="true"><First><Distance><Value>2E-06</Value></Distance></First>'
        "<Last><Distance><Value>1E-06</Value></Distance></Last></ZStackSetup>",
    ],
)
def test_a_czi_scanned_downwards(xml):
    for tag in ("Dimensions", "Image", "Information", "Metadata", "ImageDocument"):
        xml = f"<{tag}>{xml}</{tag}>"
    assert czi._z_step(ElementTree.fromstring(xml)) < 0


def test_real_files(shared, tmp_path):
    folder = shared / "data/microscope"
    for name in ("cluster.nd2", "xz-example.lif", "CellDivision_T3_Z5_CH2_X240_Y170.czi"):
        assert read_info(folder / name).origin.z_scan == "up"
    # NIS-Elements numbers its kinds of z-stack, and those from 4 up run from top to bottom.
    kind = re.escape("iType\0".encode("utf-16-le"))
    turned = re.sub(rb"(%b)\0\0\0\0" % kind, b"\\1\6\0\0\0", (folder / "cluster.nd2").read_bytes())
    (tmp_path / "w.nd2").write_bytes(turned)
    assert read_info(tmp_path / "w.nd2").origin.z_scan == "down"


@pytest.mark.parametrize(
    ("form", "direction"), [("imagej", None), ("nwb_as_the_leifer_lab_writes", "down")]
)
def test_info_shows_it(form, direction, saved, capsys):
    main(["info", str(saved[form][0]), "--json"])
    assert json.loads(capsys.readouterr().out)["z_scan"] == direction
    main(["info", str(saved[form][0])])
    assert re.search(f"Z scan +{direction or 'not recorded'}", capsys.readouterr().out)
