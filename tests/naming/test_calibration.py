"""The probability that a fit is sound, on a tail drawn from the bundled atlas and then spoiled."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import naming_trials as trials
from napari_sinkhorn_seg.atlas.store import bundled_atlas
from napari_sinkhorn_seg.naming import calibration
from napari_sinkhorn_seg.naming.identify import name_cells
from napari_sinkhorn_seg.naming.problem import CellsInView
from napari_sinkhorn_seg.naming.registration import register
from napari_sinkhorn_seg.synthetic.samples import draw_animal

ATLAS = bundled_atlas("tail")
TAIL = draw_animal(ATLAS, np.random.default_rng(0))


def name(cells, **options):
    return name_cells(cells.xyz_um, cells.colours, ATLAS, handedness="right", **options)


def test_every_measurement_has_a_fitted_weight():
    count = len(TAIL.names)
    view = CellsInView(
        xyz_um=TAIL.xyz_um,
        colours=TAIL.colours,
        weights=np.ones(count),
        white=None,
        volumes_um3=None,
        pins={},
    )
    fit = register(view.problem(ATLAS, np.arange(count)), 1.0)
    measured = {
        "fit": calibration.fit_measurements(fit),
        "hand": calibration.hand_measurements(fit, fit),
        "name": calibration.name_measurements(fit, view, fit.problem.pins),
    }
    for question, weights in calibration.WEIGHTS.items():
        assert weights.keys() == measured[question].keys()


@pytest.mark.parametrize(
    "spoil",
    [
        pytest.param(lambda rng, x: trials.miscounted(TAIL, rng, 0.85 * x, 0), id="dropped"),
        pytest.param(
            lambda rng, x: trials.miscounted(TAIL, rng, 0.6 * x, 1.2 * x),
            id="added",
            marks=pytest.mark.slow,
        ),
        pytest.param(
            lambda rng, x: trials.jittered(TAIL, rng, 8 * x), id="jittered", marks=pytest.mark.slow
        ),
    ],
)
def test_a_spoiled_tail_keeps_a_draft_and_loses_confidence_by_degrees(spoil):
    namings = [name(spoil(np.random.default_rng(0), x)) for x in np.linspace(0, 1, 5)]
    sound = np.array([naming.soundness for naming in namings])
    assert sound[0] > 0.99
    assert sound[-1] < 0.9
    assert ((sound > 0.02) & (sound < 0.98)).any()
    for naming in namings:
        assert any(naming.names)
        assert naming.confidence.max() <= naming.soundness
        assert ("only a draft" in " ".join(naming.warnings)) == (naming.soundness < 0.95)


def test_names_from_a_person_make_a_fragment_sounder():
    fragment = trials.miscounted(TAIL, np.random.default_rng(0), 0.75, 0)
    fragment = replace(fragment, xyz_um=np.random.default_rng(0).normal(fragment.xyz_um, 1))
    helped = name(fragment, pins=dict(enumerate(fragment.names[:4])))
    assert 1 - helped.soundness < (1 - name(fragment).soundness) / 3
