import json
from pathlib import Path

import numpy as np
import pytest

from napari_sinkhorn_seg.atlas.model import atlas_from_means
from napari_sinkhorn_seg.atlas.store import atlas_from_json, atlas_to_json
from napari_sinkhorn_seg.errors import InputError

ATLAS = atlas_from_means(["A", 'B"', "µ"], 9 * np.eye(3), np.eye(3), title="x}", region="tail")


def test_an_atlas_comes_back_exactly():
    back = atlas_from_json(atlas_to_json(ATLAS))
    assert (back.names, back.title, back.region) == (ATLAS.names, "x}", "tail")
    np.testing.assert_array_equal(back.position.modes, ATLAS.position.modes)
    assert atlas_to_json(back) == atlas_to_json(ATLAS)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda stored: stored.update(version=3), "version 3.*Update"),
        (lambda stored: stored.pop("format"), "not an atlas"),
        (lambda stored: stored["regions"][0].update(neurons=[]), "has 0 neurons"),
        (lambda stored: stored["regions"][0]["neurons"][0].pop("colour"), "'colour' is missing"),
        (lambda stored: stored["regions"][0]["neurons"][0].update(presence=1), "presence"),
        (
            lambda stored: stored["regions"][0]["neurons"][1]["position"].update(mean=[0, 1]),
            "damaged",
        ),
        (
            lambda stored: stored["regions"][0]["neurons"][1]["position"].update(mean=[0, 1, None]),
            "number",
        ),
        (
            lambda stored: stored["regions"][0]["neurons"][2]["colour"].update(noise=[[0] * 3] * 3),
            "positive",
        ),
    ],
)
def test_a_damaged_or_newer_atlas_is_refused(damage, message):
    stored = json.loads(atlas_to_json(ATLAS))
    damage(stored)
    with pytest.raises(InputError, match=message):
        atlas_from_json(json.dumps(stored))


def test_a_truncated_atlas_is_refused():
    with pytest.raises(InputError, match="cut short"):
        atlas_from_json(atlas_to_json(ATLAS)[:-20])


def test_a_stored_file_of_version_2_opens_whole():
    text = (Path(__file__).parents[1] / "formats" / "atlas-v2.json").read_text("utf-8")
    atlas = atlas_from_json(text)
    assert atlas.regions == ("head",) * 3 + ("tail",) * 3
    assert atlas.appearance.learned == ("volume",)
    assert atlas_to_json(atlas) == text


def test_version_1_gives_the_mean_of_its_presences():
    stored = json.loads(atlas_to_json(ATLAS))
    old = {**stored.pop("regions")[0], **stored, "version": 1}
    for neuron in old["neurons"]:
        neuron["presence"] = [0.25, 0.75, 0.5]
    assert atlas_from_json(json.dumps(old)).presence.tolist() == [0.5] * 3
