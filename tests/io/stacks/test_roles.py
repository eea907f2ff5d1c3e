import shutil
from pathlib import Path

import pytest

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.imaging.stack import Channels
from napari_sinkhorn_seg.io.stacks import read_info, read_stack
from napari_sinkhorn_seg.io.stacks.roles import choose_roles, guess_roles
from napari_sinkhorn_seg.io.stacks.scene import Dye
from napari_sinkhorn_seg.store.home import recall_channels, remember_channels, user_folder
from tests.io.stacks import forms

DANDI_565 = (
    "mTagBFP2,CyOFP1,CyOFP1-high filter,GFP-GCaMP,mNeptune 2.5,Tag RFP-T,mNeptune 2.5-far red"
)


@pytest.mark.parametrize(
    ("names", "roles", "noticed"),
    [
        ("BFP,RFP,GFP,CyOFP,Neptune", Channels(4, 3, 0, 1, 2), False),
        ("n2.5,cyo,TaBFP-T1,tagrfp1,dic", Channels(0, 1, 2, 3), False),
        ("N25,CyOFP1,EBFP2,mRFP,ESID-T3,GCaMP6s", Channels(0, 1, 2, 3, 5), False),
        ("Blue,Green,Red,White", Channels(2, 1, 0, 3), False),
        ("R,G,B,W", Channels(0, 1, 2, 3), False),
        (DANDI_565, Channels(4, 1, 0, 5, 3), True),
        ("405-460-50m,488-525-50m,488-605-70m,561-605-70m,561-700-75m", Channels(4, 2, 0, 3, 1), 1),
        ("405,488,633,561", Channels(2, 1, 0, 3), True),
        ("DAPI,CyOFP,TRITC,Cy5", Channels(3, 1, 0, 2), True),
        ("DAPI,GFP,RFP,Cy5", Channels(red=3, blue=0, white=2, reporter=1), True),
        ("405,488,561", Channels(blue=0), True),
        ("Blue,Green,Red,Far Red", Channels(red=3), True),
        ("BFP,CyOFP,RFP,Far Red", Channels(3, 1, 0, 2), True),
        ("Ch1,Ch2,Ch3,Ch4", Channels(), False),
        ("GFP", Channels(white=0), False),
    ],
)
def test_roles_from_names(names, roles, noticed):
    guessed, notices = guess_roles([Dye(name) for name in names.split(",")])
    assert (guessed, bool(notices)) == (roles, noticed)


def test_a_borrowed_dye_preset_gives_way_to_the_wavelengths():
    dyes = [("DAPI", 405, 450), ("EGFP", 488, 610), ("mRFP", 561, 600), ("mRFP", 561, 700)]
    roles, (notice,) = guess_roles([Dye(name, "", *light) for name, *light in dyes])
    assert roles == Channels(3, 1, 0, 2)
    assert "channel 2 (EGFP) as green" in notice


@pytest.mark.parametrize(
    ("choice", "roles"),
    [
        ({"red": 3, "blue": "1"}, Channels(2, 1, 0, 3, 4)),
        ({"white": "gfp", "reporter": "TAGRFP-T"}, Channels(0, 1, 2, 4, 3)),
        ({"white": "none", "red": None}, Channels(0, 1, 2, None, 4)),
        ({"reporter": "RFP"}, Channels(0, 1, 2, None, 3)),
        ({"white": 1}, Channels(white=0, reporter=4)),
    ],
)
def test_the_users_choice_overrules(choice, roles):
    names = (*forms.PROTEINS, "GFP")
    assert choose_roles(names, Channels(0, 1, 2, 3, 4), choice, "w")[0] == roles


@pytest.mark.parametrize(
    ("choice", "words"),
    [
        (None, "4 unnamed channels.*the channels setting"),
        ({"red": 1, "green": 2, "white": 4}, r"is blue \(mTagBFP2\).*the channels setting"),
        ({"red": 0}, "no channel '0'.*counted from 1"),
        ({"red": 5}, "no channel '5'"),
        ({"red": "Neptune"}, "no channel 'Neptune'"),
        ({"red": 1, "green": 1, "blue": 2}, "both red and green"),
        ({"purple": 1}, "not a channel role"),
    ],
)
def test_unnamed_channels_are_never_guessed(choice, words, saved, size):
    with pytest.raises(InputError, match=words):
        read_stack(saved["bare_channels_first"][0], voxel_size_um=size, channels=choice)


def test_stacks_without_colour(tmp_path, data, size):
    def roles(count, names, **said):
        path = forms.save_imagej(tmp_path / "w.tif", data[:count], size, names)
        return read_stack(path, **said).channels

    assert roles(1, None) == Channels(white=0)
    assert roles(2, ["GCaMP", "RFP"]) == Channels(white=1, reporter=0)
    assert roles(4, None, channels={"white": 3}) == Channels(white=2)
    with pytest.raises(InputError, match=r"too few channels.*the white setting"):
        roles(2, None)


def test_roles_are_remembered_for_the_same_layout_only(saved):
    first, same, other = (
        read_info(saved[form][0]) for form in ("bare_channels_first", "file_a_plane", "imagej")
    )
    assert recall_channels(first) is None
    remember_channels(first, Channels(3, 2, 1, 0))
    assert recall_channels(same) == Channels(3, 2, 1, 0)
    assert recall_channels(other) is None


def test_the_stored_roles(saved):
    info, stored = read_info(saved["bare_channels_first"][0]), user_folder() / "channels.json"
    shutil.copy(Path(__file__).parents[2] / "formats/channels-v1.json", stored)
    assert recall_channels(info) == Channels(2, 1, 0, 3)

    newer = stored.read_text().replace('"format_version": 1', '"format_version": 2')
    stored.write_text(newer)
    remember_channels(info, Channels(white=0))
    assert (recall_channels(info), stored.read_text()) == (None, newer)

    stored.write_text("[damaged")
    remember_channels(info, Channels(white=0))
    assert recall_channels(info) == Channels(white=0)


@pytest.mark.parametrize(
    ("dyes", "roles"),
    [
        # Proteins first, then wavelengths, then filters' names, then words for colours.
        (["BFP", "CyOFP1", "Texas Red", "mNeptune2.5"], (3, 1, 0, 2)),
        (["BFP", "CyOFP1", "Red", "mNeptune2.5", "Green"], (3, 1, 0, 2, 4)),
        (["DAPI", "mTagBFP2", "CyOFP1", "Cy5", "mNeptune2.5", "RFP", "TagRFP-T"], (4, 2, 1, 6)),
        (
            [
                ("Blue", 405, 450),
                ("Green", 488, 525),
                ("Orange", 488, 605),
                ("Red", 561, 600),
                ("Red 2", 640, 700),
            ],
            (4, 2, 0, 3, 1),
        ),
        (
            [("DAPI", 405, 450), ("FITC", 488, 600), ("Texas Red", 561, 700), ("Cy3", 561, 590)],
            (2, 1, 0, 3),
        ),
        (
            [
                Dye("DAPI", "BFP"),
                Dye("GFP", "CyOFP1"),
                Dye("RFP", "mNeptune"),
                Dye("Red", "TagRFP"),
            ],
            (2, 1, 0, 3),
        ),
        # A wide filter for CyOFP1 reaches as far as mNeptune's.
        ([("a", 405, 450), ("b2", 488, 665), ("c", 561, 590), ("d", 633, 690)], (3, 1, 0, 2)),
        (
            [("EBFP", 405, 450), ("EGFP", 488, 665), ("RFP", 561, 590), ("Cy5", 633, 690)],
            (3, 1, 0, 2),
        ),
        # The first laser is given for every channel.
        (
            [("BFP", 488, 450), ("CyOFP", 488, 600), ("RFP", 488, 590), ("Ch4", 488, 690)],
            (3, 1, 0, 2),
        ),
        # Transmitted light, recorded with GFP's laser or under its preset.
        ([*forms.PROTEINS, Dye("T PMT-T2", "EGFP", 488, 509)], (0, 1, 2, 3)),
        ([*forms.PROTEINS, "GFP-DIC"], (0, 1, 2, 3)),
        ([*forms.PROTEINS, Dye("Ch5", "", 488, 525, "DIC Transmitted")], (0, 1, 2, 3)),
        ([*forms.PROTEINS, "transgene GFP"], (0, 1, 2, 3, 4)),
    ],
)
def test_the_strongest_evidence_wins(dyes, roles):
    def as_dye(said):
        if isinstance(said, tuple):
            return Dye(said[0], "", *said[1:])
        return Dye(said) if isinstance(said, str) else said

    assert guess_roles(list(map(as_dye, dyes)))[0] == Channels(*roles)
