import csv
import io
import warnings
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.io.atlases import load_atlas
from napari_sinkhorn_seg.io.spreadsheet import guard, unguard, write_csv
from napari_sinkhorn_seg.io.tables.table import MAX_ROWS, heading_key, read_table
from napari_sinkhorn_seg.io.text import MAX_TEXT_BYTES
from tests.io.support import read_cells

COLUMNS = {"name": ["name"], "x": ["x_um", "x"], "y": ["y_um", "y"]}
SOUND = b"name,x,y,z,r,g,b\nAVAL,1.5,2,3,1,0,0\nAVAR,9,2,3,0,1,0\nRID,5,8,1,0,0,1\n"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def save(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@settings(max_examples=70)
@given(
    rows=st.lists(
        st.tuples(st.text('AB1 ,;"', max_size=6), *[st.integers(-(10**8), 10**8)] * 2),
        min_size=1,
        max_size=5,
    ),
    encoding=st.sampled_from(
        ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"]
    ),
    delimiter=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    unit=st.sampled_from(["", "_um", " (µm)", " [microns]"]),
    case=st.sampled_from([str.lower, str.capitalize]),
    order=st.permutations(range(3)),
    above=st.sampled_from([[], [["Worm 3, x and y"], []], [["name", "worm 3"]], [["sep=;"]]]),
    gap=st.sampled_from([[], [[]], [["", "", ""]]]),
)
def test_every_way_of_saving_reads_the_same(
    saved, rows, encoding, delimiter, decimal, line_end, unit, case, order, above, gap
):
    lines = [[case("name"), case("x" + unit), case("y" + unit)]]
    lines += [[name, *(f"{v / 100:.2f}".replace(".", decimal) for v in xy)] for name, *xy in rows]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator=line_end)
    writer.writerows(above)
    for line in lines:
        writer.writerows([[line[place] for place in order], *gap])
    table = read_table(saved(text.getvalue().encode(encoding)), COLUMNS)
    assert table.texts("name") == [name.strip() for name, *_ in rows]
    np.testing.assert_allclose(table.numbers("x", "y") * 100, [xy for _, *xy in rows])
    assert table.row_numbers[0] == len(above) + len(gap) + 2


@settings(max_examples=70)
@given(st.lists(st.tuples(st.integers(0, len(SOUND)), st.integers(0, 9), st.binary(max_size=4))))
def test_damage_gives_a_table_or_a_message(saved, splices):
    data = SOUND
    for at, cut, inserted in splices[:3]:
        data = data[:at] + inserted + data[at + cut :]
    with warnings.catch_warnings(action="ignore", category=UserWarning), suppress(InputError):
        assert np.isfinite(read_cells(saved(data)).xyz_um).all()
        assert np.isfinite(load_atlas(saved(data)).xyz_um).all()


@settings(max_examples=70)
@given(st.text("=+-@'\"#,;A1é神 ", min_size=1, max_size=6).map(str.strip))
def test_text_stays_text_and_comes_back(saved, name):
    path = saved("")
    write_csv(path, ["name", "x", "y"], [[name, -1.5, 2]])
    assert read_table(path, COLUMNS).texts("name") == [name]
    assert unguard(guard(name)) == name
    assert path.read_bytes().startswith(b"\xef\xbb\xbf") != name.isascii()
    if guard(name).startswith(tuple("=+-@")):
        float(name.replace(",", "."))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x;y\n1,234;5,678", [1.234, 5.678]),
        ("x,y\n1.234,5.678", [1.234, 5.678]),
        ("x\ty\n1,234\t0,5", [1.234, 0.5]),
        ("x;y\n1.234;1.234,5", [1234, 1234.5]),
        ('x,y\n"1,234","1,234.5"', [1234, 1234.5]),
        ("x;y\n1\u00a0234,5;\u22121,5E-1", [1234.5, -0.15]),
        pytest.param("x,y\n1,2" + "," * 16382 + "\n,," * 10**6, [1, 2], id="a whole sheet"),
        ("ï»¿x,y\n1,2", [1, 2]),
        ("x  y\n1.5   2", [1.5, 2]),
        ("x,y\nµm,µm\n-,--\n# a remark\n1,2\nx,y", [1, 2]),
    ],
)
def test_numbers(saved, text, expected):
    assert read_table(saved(text), COLUMNS).numbers("x", "y").tolist() == [expected]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("title\n\nx,y\n1,2\n\n3,", "row 6: y is missing"),
        ("x,y\n1,#DIV/0!", 'row 2: y "#DIV/0!" is not a number'),
        ("x,y\n1,1e999", "row 2: y .* not a number"),
        ("x;y\n1.234;0,5", "row 2: .* could be 1234 or about 1"),
        ("x\ty\n1,234\t7", "row 2: .* could be 1234 or about 1"),
        ("x,y\n1,5,2,5", "row 2: it has 4 values under 2 headings"),
        ('x,y,note\n1,2,"dim\n3,4,\n5,6,', "row 2: .* unclosed quote"),
        ("x,X,y\n1,2,3", "2 columns headed x"),
        ("1,2\n3,4", "no header row"),
        ("x,y\n", "no rows"),
        ("\ufeff\n", "is empty"),
        (b"II*\0\x08\0\0\0\xff", "not a text file"),
        pytest.param("x,y\n" + "1,2\n" * (MAX_ROWS + 1), f"limit of {MAX_ROWS} rows", id="rows"),
        pytest.param("x,y\n" + "1," * 10**6, "limit of 1000 columns", id="columns"),
        pytest.param("x,y\n" + "\n" * 10**6 + "1,2", "limit of .* lines", id="lines"),
    ],
)
def test_refusals_name_the_cause(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_table(saved(content), COLUMNS).numbers("x", "y")


def test_a_huge_file_is_refused_by_its_size(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(MAX_TEXT_BYTES + 1)
    with pytest.raises(InputError, match="limit of 20 MB"):
        read_table(tmp_path / "huge.csv", COLUMNS)


def test_a_workbook_is_named_as_such(tmp_path):
    (tmp_path / "worm.XLSX").write_bytes(b"PK\x03\x04\x14\0\x06\0")
    with pytest.raises(InputError, match="Save its sheet as CSV"):
        read_table(tmp_path / "worm.XLSX", COLUMNS)


def test_a_guessed_code_page_is_told(saved):
    with pytest.warns(UserWarning, match="Western European"):
        table = read_table(saved(b"name,x\nZ\xe9,1\n" + "Zü,2".encode()), COLUMNS)
        assert table.texts("name") == ["Zé", "Zü"]


def test_a_row_of_totals_is_left_out_with_a_notice(saved):
    with pytest.warns(UserWarning, match='row 4: "Total" is left out'):
        table = read_table(saved("name,x\nA,1\nB,2\nTotal,3"), COLUMNS)
    assert table.texts("name") == ["A", "B"]


@pytest.mark.parametrize("encoding", ["cp932", "gbk", "cp949", "cp1253", "utf-8"])
def test_micrometres_in_any_code_page(encoding):
    assert heading_key("X (μm)".encode(encoding).decode("cp1252", "replace")) == "x_um"
