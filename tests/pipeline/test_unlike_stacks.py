"""A stack that is unlike ours, or is not what it is said to be, never collapses in silence."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from benchmarks import tissue
from benchmarks.rendered import cells_of
from benchmarks.rendered_set import FAINT_AND_BLOTCHY, rendered_worms
from napari_sinkhorn_seg.imaging.stack import Channels, Origin
from napari_sinkhorn_seg.imaging.survey import survey
from napari_sinkhorn_seg.pipeline import odds, plausibility
from napari_sinkhorn_seg.pipeline.run import segment
from napari_sinkhorn_seg.pipeline.scoring import score
from napari_sinkhorn_seg.pipeline.settings import Settings

RIGHT = Settings(handedness="right")
RED, GREEN, BLUE, WHITE, GFP, DIC, SPARSE, GREEN_AGAIN, WHITE_2, WHITE_3, ZERO = range(11)


@pytest.fixture(scope="module")
def stack(head):
    """The head's five channels, and after them some that no role should have."""
    data, rng = head.stack.data, np.random.default_rng(0)
    relief = np.gradient(ndimage.gaussian_filter(rng.normal(size=data[0].shape), 1.5), axis=2)
    few = ndimage.gaussian_filter(900.0 * (head.masks % 16 == 1), 0.7)
    more = [2000 + 100 * relief / relief.std(), rng.poisson(100 + few), data[GREEN] // 2]
    more += [data[WHITE], data[WHITE], 0 * few]
    return replace(head.stack, data=np.r_[data, np.array(more, data.dtype)], channel_names=())


@pytest.mark.parametrize(
    ("given", "used", "words"),
    [
        ((RED, GREEN, BLUE, GFP, WHITE), (RED, GREEN, BLUE, WHITE), "seem to be exchanged"),
        ((RED, GREEN, BLUE, GFP), (RED, GREEN, BLUE), "white channel shows in few nuclei"),
        ((RED, GREEN, BLUE, DIC, GFP), (RED, GREEN, BLUE), "white channel is blank, noise or"),
        ((RED, ZERO, BLUE, DIC), (RED, None, BLUE), "green and white channels are blank"),
        ((DIC, ZERO, BLUE, WHITE), (None, None, None, WHITE), "in white alone"),
        ((RED, SPARSE, BLUE, WHITE, GREEN), (RED, None, BLUE, WHITE), "with the reporter"),
        ((RED, GREEN, GREEN_AGAIN, WHITE), (RED, GREEN, None, WHITE), "copies of one image"),
        ((WHITE, WHITE_2, WHITE_3), (None, None, None, WHITE), "grey picture saved as RGB"),
        ((RED, GREEN, WHITE, BLUE), (RED, GREEN, WHITE, BLUE), "blue channel shows in every"),
    ],
)
def test_a_channel_that_is_not_what_its_role_says_gets_one_warning(stack, given, used, words):
    surveyed = survey(replace(stack, channels=Channels(*given)))
    assert surveyed.sources == Channels(*used).assigned()
    (warning,) = surveyed.warnings
    assert words in warning


@pytest.mark.parametrize(
    ("given", "named"),
    [
        ((RED, GREEN, BLUE, GFP, WHITE), 0.85),
        pytest.param((RED, GREEN, BLUE, DIC), 0.7, marks=pytest.mark.slow),
        pytest.param((ZERO, GREEN, BLUE, WHITE), 0.4, marks=pytest.mark.slow),
        ((WHITE, WHITE_2, WHITE_3), 0),
    ],
)
def test_the_nuclei_are_found_in_spite_of_it(head, stack, given, named):
    result = segment(replace(stack, channels=Channels(*given)), head.atlas, RIGHT)
    found = score(cells_of(result), head.truth)
    assert found.f1 > 0.92
    assert found.named >= named
    assert sum("channel" in warning for warning in result.notices) == 1
    assert result.channels == Channels(*given)


@pytest.mark.parametrize("factors", [(2, 1, 1), (1, 0.5, 0.5), (1, 2, 2), (2, 2, 2)])
def test_an_implausible_voxel_size_is_noticed(head, result, factors):
    size = tuple(np.multiply(head.stack.voxel_size_um, factors))
    stack = replace(head.stack, voxel_size_um=size, origin=Origin("worm.mat"))
    xyz_um = cells_of(result).xyz_um * factors[::-1]
    (warning,) = plausibility.odd_voxel_size(stack, survey(stack), xyz_um, result.naming, True)
    assert "Downsample" in warning


def test_a_run_warns_of_few_nuclei_and_of_a_doubled_z_step(head):
    part = replace(head.stack, data=head.stack.data[..., :130], voxel_size_um=(2, 0.4, 0.4))
    result = segment(part, head.atlas, RIGHT)
    few, size = result.notices
    assert f"Only {len(result.nuclei)} nuclei were found, where a head can show 194" in few
    assert "voxel size of 2, 0.4, 0.4 µm (z, y, x) seems wrong" in size


@pytest.mark.slow
def test_the_atlas_sets_the_standard_where_the_network_doubts_every_blob(head, monkeypatch):
    judge = odds.neuron_log_odds
    monkeypatch.setattr(odds, "neuron_log_odds", lambda *given: 0.3 * judge(*given) - 4)
    guided, alone = (
        score(cells_of(segment(head.stack, head.atlas, Settings(atlas_guides=g))), head.truth).f1
        for g in (True, False)
    )
    assert guided > 0.95
    assert alone < 0.7


@pytest.mark.slow
def test_faint_white_in_a_blotchy_body_loses_few_nuclei(shared):
    assert tissue.summary([rendered_worms()[36]], FAINT_AND_BLOTCHY)[1] > 0.92
