import pytest

from napari_sinkhorn_seg.atlas.names import canonical_name, ganglion_of, is_ambiguous, mirror_name
from napari_sinkhorn_seg.atlas.store import bundled_atlas


@pytest.mark.parametrize(
    ("typed", "name"),
    [
        (" vb02 ", "VB2"),
        ("AS10", "AS10"),
        ("AMsoL", "AMSOL"),
        ("AWCL-ON", "AWCL"),
        ("aval?!", "AVAL"),
        ("nan", ""),
        ("Unknown", ""),
        ("RMEV-alt", "RMEV-alt"),
        ("my cell 01", "my cell 01"),
    ],
)
def test_spelling(typed, name):
    assert canonical_name(typed) == name


@pytest.mark.parametrize("name", ["AVL", "AQR", "PQR", "PVR", "RIR", "ADL", "OLL", "glia", ""])
def test_a_final_letter_is_not_always_a_side(name):
    assert mirror_name(name) == name


def test_mirroring_exchanges_partners_within_the_atlas():
    names = bundled_atlas().names
    assert (mirror_name("ADLL"), mirror_name("OLLR")) == ("ADLR", "OLLL")
    assert sorted(map(mirror_name, names)) == sorted(names)


def test_ambiguous_names():
    assert all(map(is_ambiguous, ["ADE", "RMD?L", "I1L-alt", "Artifact"]))
    assert not any(map(is_ambiguous, bundled_atlas().names))


def test_ganglia():
    assert ganglion_of("AVAL") == "Lateral ganglion"
    assert ganglion_of("VB3") == "Ventral cord"
    assert ganglion_of("mine") == "Other"
    assert "Other" not in map(ganglion_of, bundled_atlas().names)
