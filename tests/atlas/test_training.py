from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation

from benchmarks import fields
from napari_sinkhorn_seg.atlas.cells import Cells
from napari_sinkhorn_seg.atlas.frame import align
from napari_sinkhorn_seg.atlas.names import mirror_name
from napari_sinkhorn_seg.atlas.remarks import Remarks
from napari_sinkhorn_seg.atlas.store import atlas_from_json, atlas_to_json, bundled_atlas
from napari_sinkhorn_seg.atlas.training import train_atlas
from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.naming.identify import name_cells
from napari_sinkhorn_seg.synthetic.samples import draw_animal

CLASSES = ("AVA", "AQR", "CEP", "I1", "I2", "M3", "M5", "OLQ", "RI", "URX", "VB", "ALA")


def worms(count, seed=0, rename=None):
    """Drawn animals in random poses, every other one mirrored, with some of their cells named."""
    rng = np.random.default_rng(seed)
    for number in range(count):
        animal = draw_animal(bundled_atlas(), rng)
        xyz_um = Rotation.random(rng=rng).apply(animal.xyz_um * [1, 1, (-1) ** number])
        names = [name if name.startswith(CLASSES) else "" for name in animal.names]
        names = [(rename or {}).get(name, name) for name in names]
        yield Cells(xyz_um, animal.colours * rng.uniform(50, 500, 3) + 100, tuple(names))


def test_training_recovers_the_atlas_from_both_hands_despite_wrong_names():
    mistaken = worms(1, seed=1, rename={"I1L": "VB1", "VB1": "I1L"})
    atlas = train_atlas([*worms(11), *mistaken], title="mine", credit="us")
    rows = [bundled_atlas().names.index(name) for name in atlas.names]
    truth = bundled_atlas().xyz_um[rows]
    errors = np.linalg.norm(align(atlas.xyz_um, truth, np.ones(len(rows))) - truth, axis=1)
    assert np.median(errors) < 1.5
    assert errors[atlas.names.index("I1L")] < 4
    assert (np.diagonal(np.corrcoef(atlas.xyz_um.T, truth.T), 3) > 0.9).all()
    assert np.corrcoef(atlas.colours.ravel(), bundled_atlas().colours[rows].ravel())[0, 1] > 0.9
    assert (atlas.title, atlas.credit, atlas.animals) == ("mine", "us", 12)


def test_only_names_that_are_certain_are_trained_on():
    def doubting(worm):
        names = np.array(worm.names)
        doubts = {"I1L": "probably", "I1R": "unknown"}
        remarks = tuple(Remarks(doubt=doubts.get(name, ""), note="seen") for name in names)
        return replace(worm, unsure=names == "AVAL", remarks=remarks)

    names = set(train_atlas(list(map(doubting, worms(3, rename={"ALA": "ALA?"})))).names)
    assert {"AVAR", "I2L"} <= names
    assert names.isdisjoint({"AVAL", "I1L", "I1R", "ALA"})


def test_worms_named_under_the_wrong_hand_do_not_blur_the_one_sided_neurons():
    def sides_exchanged(worm):
        return replace(worm, names=tuple(map(mirror_name, worm.names)))

    drawn = list(worms(10))
    clean = train_atlas(drawn)
    atlas = train_atlas([*drawn[:7], *map(sides_exchanged, drawn[7:])])
    assert atlas.names == clean.names
    rows = [atlas.names.index(name) for name in ("AQR", "M5")]
    assert atlas.xyz_um[rows, 1] == pytest.approx(clean.xyz_um[rows, 1], abs=0.3)
    assert atlas.position.noise[rows, 1, 1] == pytest.approx(
        clean.position.noise[rows, 1, 1], rel=0.2
    )


def test_an_atlas_of_one_worm_can_be_stored_and_names_that_worm():
    (worm,) = worms(1)
    atlas = atlas_from_json(atlas_to_json(train_atlas([worm])))
    naming = name_cells(worm.xyz_um, worm.colours, atlas, handedness="right")
    assert np.mean([a == b for a, b in zip(naming.names, worm.names, strict=True) if b]) > 0.9


def test_three_worms_move_a_starting_atlas_and_add_their_own_names():
    start = bundled_atlas()
    row = start.names.index("ALA")

    def other_strain(worm):
        worm.colours[row] = worm.colours.min(axis=0)
        worm.colours[row, 0] = worm.colours[:, 0].max()
        return worm

    renamed = worms(3, rename={"RIH": "mine", "RIS": "ADE", "RID": "AVAL"})
    atlas = train_atlas(list(map(other_strain, renamed)), start=start)
    assert atlas.names == (*start.names, "mine")
    assert np.linalg.norm(atlas.xyz_um[-1] - start.xyz_um[start.names.index("RIH")]) < 5
    assert atlas.colour.mean[row, 0] > start.colour.mean[row, 0] + 2
    assert (atlas.credit, atlas.animals) == (start.credit, start.animals + 3)


def test_unusable_worms_are_refused_by_number():
    first, second = worms(2)
    strange = replace(second, names=tuple(f"cell {row}" for row in range(len(second.names))))
    for bad, message in [
        (replace(second, colours=None), "Worm 2 lacks colours"),
        (replace(second, names=("",) * len(second.names)), "Worm 2 has .* 0 of them"),
        (replace(second, xyz_um=second.xyz_um * 1e-6), "Worm 2 is .* long"),
        (strange, "shares fewer than 4 names"),
    ]:
        with pytest.raises(InputError, match=message):
            train_atlas([first, bad])
    with pytest.raises(InputError, match="no worms"):
        train_atlas([])


def test_worms_with_both_ends_train_a_head_and_a_tail():
    rng = np.random.default_rng(0)
    tails = [draw_animal(bundled_atlas("tail"), rng) for _ in range(3)]
    whole = [
        fields.joined(fields.side_by_side(pair, 10, rng))
        for pair in zip(worms(2), tails[:2], strict=True)
    ]
    atlas = atlas_from_json(atlas_to_json(train_atlas([*whole, tails[2]])))
    head, tail = atlas.parts
    assert (atlas.region, head.animals, tail.animals) == ("head and tail", 2, 3)
    assert {"AVAL", "VB1"} <= set(head.names)
    assert set(tail.names) == set(tails[0].names)
    truth = bundled_atlas("tail").xyz_um[[tails[0].names.index(name) for name in tail.names]]
    assert np.median(np.abs(pdist(tail.xyz_um) - pdist(truth))) < 3
    assert train_atlas(whole, region="tail").names == tail.names
    assert train_atlas(tails, start=bundled_atlas("auto")).names == bundled_atlas("tail").names


@pytest.mark.parametrize("seed", [3, 6])
def test_bent_tails_are_not_turned_upside_down(seed):
    truth, rng = bundled_atlas("tail"), np.random.default_rng(seed)
    atlas = train_atlas([draw_animal(truth, rng) for _ in range(3)])
    height = dict(zip(atlas.names, atlas.xyz_um[:, 2], strict=True))
    assert height["DVA"] > height["PHAL"]
