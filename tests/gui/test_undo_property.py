"""Whatever is done, in whatever order and however fast, undoing it all restores the start."""

import numpy as np
import pytest

from tests.gui.driver import CONTROL, SHIFT, facts

STEPS = 16


def act(user, rng):
    """One random action on a random nucleus, by a key, a button or napari's own tools."""
    user.wait(lambda: not user.layers.busy)
    row = int(rng.integers(len(user.points.data)))
    position = user.points.data[row].copy()
    user.points.selected_data = {row}

    def move():
        data = user.points.data.copy()
        data[row, 1:] += rng.normal(0, 2, 2)
        user.points.data = data

    def merge():
        distances = np.linalg.norm((user.points.data - position) * user.points.scale, axis=1)
        user.points.selected_data = set(np.argsort(distances)[:2].tolist())
        user.click("Merge", settle=False)

    actions = [
        *(lambda k=key: user.press(k, settle=False) for key in ("Return", "Delete")),
        lambda: user.press("Delete", modifier=SHIFT, settle=False),
        *(
            lambda m=held: user.press("Z", modifier=m, settle=False)
            for held in (CONTROL, CONTROL | SHIFT)
        ),
        lambda: user.click("Split", settle=False),
        lambda: user.press("Return", modifier=SHIFT, settle=False),
        lambda: user.press("Minus", settle=False),
        user.screen.corrections.flip,
        lambda: user.space.screen.corrections.rename(rng.choice(user.result.atlas.names)),
        lambda: user.points.add(position + rng.normal(0, 4, 3) * (0.2, 1, 1)),
        lambda: user.screen.corrections.choose(int(rng.integers(1, 3))),
        user.points.remove_selected,
        move,
        merge,
    ]
    actions[rng.integers(len(actions))]()
    if user.dialog:
        answers = [button.text().replace("&", "") for button in user.dialog.buttons()]
        user.answer(rng.choice(sorted(answers)), settle=False)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_any_edits_undone_restore_the_start(user, small, seed):
    small.show(user).click("Show napari")
    rng, start, labels = (
        np.random.default_rng(seed),
        facts(user.result),
        np.asarray(user.labels.data),
    )
    for _ in range(STEPS):
        act(user, rng)
        if rng.random() < 0.5:
            user.settle()
            user.assert_all_agree()
            assert "unexpectedly" not in user.message
    user.settle()
    user.assert_all_agree()
    end = facts(user.result)
    assert end != start

    undone = 0
    while user.session.can_undo:
        user.press("Z", modifier=CONTROL)
        user.assert_all_agree()
        undone += 1
    assert facts(user.result) == start and np.array_equal(np.asarray(user.labels.data), labels)
    user.press(*"Z" * undone, modifier=CONTROL | SHIFT)
    assert facts(user.result) == end
    user.assert_all_agree()
