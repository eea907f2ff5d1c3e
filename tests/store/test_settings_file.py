import json
from pathlib import Path

import pytest

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.pipeline.settings import Settings
from napari_sinkhorn_seg.store.settings_file import SavedSettings, read_settings, write_settings


def test_settings_come_back_and_follow_their_atlas(tmp_path):
    (tmp_path / "old").mkdir()
    (tmp_path / "old" / "lab.json").touch()
    choices = {
        "settings": Settings(handedness="left", sensitivity=2.5, region="tail"),
        "voxel_size_um": (1.5, 0.27, 0.27),
        "channels": {"red": 3, "white": "TagRFP", "reporter": "none"},
        "axes": "ZCYX",
    }
    saved = SavedSettings(atlas=str(tmp_path / "old" / "lab.json"), **choices)
    write_settings(saved, tmp_path / "old" / "settings.json")
    moved = (tmp_path / "old").rename(tmp_path / "new")
    expected = SavedSettings(atlas=str(moved / "lab.json"), **choices)
    assert read_settings(moved / "settings.json") == expected


def test_version_2_opens_and_the_region_of_version_1_becomes_a_setting():
    folder = Path(__file__).parents[1] / "formats"
    assert read_settings(folder / "settings-v1.json").settings.region == "head"
    settings = read_settings(folder / "settings-v2.json").settings
    assert settings == Settings(region="tail", animal=2, atlas_guides=False)


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ({"format_version": 99}, "Update napari-sinkhorn-seg"),
        ({"format": "other"}, "not a settings file"),
        ({"voxel": 1}, 'unknown entry "voxel"'),
        ({"settings": {"sensitivity": 99}}, "Sensitivity cannot be 99"),
        ({"settings": [1]}, "not a JSON object"),
        ({"channels": {"pink": 1}}, 'unknown entry "pink"'),
        ({"channels": {"red": 1.5}}, "not a number or a name"),
        ({"voxel_size_um": [1, 0, 1]}, "three positive lengths"),
        ({"atlas": 3}, "not a path"),
        ({"region": "gut"}, "head"),
        ({"axes": 3}, "ZCYX"),
    ],
)
def test_a_mistake_is_named(tmp_path, entries, message):
    header = {"format": "napari-sinkhorn-seg settings", "format_version": 1}
    (tmp_path / "s.json").write_text(json.dumps(header | entries))
    with pytest.raises(InputError, match=message):
        read_settings(tmp_path / "s.json")
