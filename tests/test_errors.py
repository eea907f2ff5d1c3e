import json
import pickle
import re
from pathlib import Path

import pytest

from napari_sinkhorn_seg import errors
from napari_sinkhorn_seg.errors import InputError, Notice, Remedy, collected_warnings, warn, worded
from napari_sinkhorn_seg.io.stacks import UnknownAxesError

PARTS = ("{a} --axes.tif has no z. Use ", Remedy("axes", "ZYX"), ".")
SPELT = "{a} --axes.tif has no z. Use <axes=ZYX>."


def spelt(message):
    return worded(message, lambda remedy: f"<{remedy.setting}={remedy.value}>")


def test_plain_text_is_an_error_too():
    error = InputError("Give a stack.")
    assert str(error) == spelt(error) == error.args[0] == "Give a stack."


def test_text_that_was_stored_still_makes_sense():
    stored = json.loads(json.dumps(Notice(*PARTS)))
    assert stored == spelt(stored) == "{a} --axes.tif has no z. Use ZYX as the axes setting."


@pytest.mark.parametrize("kind", [Notice, InputError, UnknownAxesError])
def test_remedies_survive_the_trip_from_a_worker_and_a_prefix(kind):
    message = pickle.loads(pickle.dumps(kind(*PARTS)))
    assert type(message) is kind and spelt(message) == SPELT
    assert spelt(InputError("Row 2: ", message)) == spelt("Row 2: " + str(message))
    assert spelt("Row 2: " + str(message) + "!") == f"Row 2: {SPELT}!"


def test_warnings_keep_their_remedies():
    told = []
    with collected_warnings(told.append):
        warn(*PARTS)
        warn(*PARTS)
    assert list(map(spelt, told)) == [SPELT]


def test_no_reader_names_a_flag():
    files = list((Path(errors.__file__).parent / "io").rglob("*.py"))
    assert files
    assert [f.name for f in files if re.search(r"(?<!-)--[a-z{]", f.read_text("utf-8"))] == []


def test_a_warning_reads_as_plain_text():
    with pytest.warns(UserWarning) as caught:
        warn(*PARTS)
    assert type(str(caught[0].message)) is str
