"""Text tables and workbooks, however they were saved."""

import csv
import io

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from prescription.base.errors import InputError
from prescription.files import layers as files
from prescription.files.layers import read_table
from prescription.files.options import TableOptions
from prescription.files.tables import table
from prescription.files.tables.numerals import read_angle, read_number
from prescription.files.tables.writing import write_csv

PLAIN = "dose,Größe,note\n0,7.5,wet\n1.5,,\n3,-2,dry\n"


@pytest.mark.parametrize(
    "data",
    [
        *(PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        *(PLAIN.replace("\n", end).encode() for end in ("\r\n", "\r", "\r\r\n", "\n\n", ",,\n")),
        *(PLAIN.replace(",", mark).encode() for mark in (";", "\t", "|", " , ")),
        PLAIN.replace(",", ";").replace(".", ",").encode(),
        PLAIN.replace("-", "−").replace(",,", ",NA,").encode() + b"\x1a",
        ("sep=;\n" + PLAIN.replace(",", ";")).encode(),
        ("Trial 7, north; wet year\nDate:,2026\n\n" + PLAIN + "Total,5.5,\nEnd\n").encode(),
        ("# by hand\n" + PLAIN.replace("3,-", "# lunch\ndose,Größe,note\n3,-")).encode(),
        PLAIN.replace("wet", "w\0t").replace(",,", ",#DIV/0!,").replace("-2", "(2)").encode(),
        f"```csv\n{PLAIN}```\n".replace("-2", "2-").encode(),
        PLAIN.encode().replace(b"wet", b"w\xe9t"),
        PLAIN.replace("wet", '"wet,\nvery"').replace("dry", "dry, hard").encode(),
        PLAIN.replace("7.5", '"7,5"').replace("1.5", '="1.5"').encode(),
        "".join(f'"{line}"\n' for line in PLAIN.splitlines()).encode(),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(site, data):
    found = read_table(site.write("t.csv", data))
    assert found.names == ("dose", "Größe", "note")
    np.testing.assert_array_equal(found.numbers(" DOSE"), [0, 1.5, 3])
    np.testing.assert_array_equal(found.numbers("grösse"), [7.5, np.nan, -2])


def test_short_labels_are_not_mistaken_for_angles(data):
    assert read_table(data / "oracles/inputs/pastes.csv").names == ("s1", "s2", "strength")


@pytest.mark.parametrize("first", ["B,x,n/a", "B,x,#DIV/0!", "A,x,lost", "B,x,"])
def test_a_first_row_without_its_number_is_not_the_header(site, first):
    found = read_table(site.write("t.csv", f"batch,cask,strength\n{first}\nA,a,1\nA,b,2\n"))
    assert (found.names, len(found)) == (("batch", "cask", "strength"), 3)


def test_rows_keep_their_numbers_in_the_file(site):
    found = read_table(site.write("t.csv", "Title\n\na,b\n1,2\n\n3,x\n4,5\n"))
    assert found.rows.tolist() == [4, 6, 7]
    with pytest.raises(InputError, match=r"t\.csv, row 6: 'x' in column 'b' is not a number"):
        found.numbers("b")


def test_a_row_of_units_joins_the_header(site):
    found = read_table(site.write("t.csv", "x,y,oats\nm,m,plants/m²\n1,2,3\n4,5,6\n"))
    assert found.names == ("x (m)", "y (m)", "oats (plants/m²)")


def test_an_unknown_column_gets_a_suggestion(site):
    with pytest.raises(InputError, match=r"no column 'doze'\. Did you mean 'dose'\?") as error:
        read_table(site.write("t.csv", PLAIN)).numbers("doze", "dose")
    assert error.value.setting == "dose"


def test_a_joiner_inside_an_emoji_is_not_litter(site):
    painter = "\U0001f469\u200d\U0001f3a8"
    assert read_table(site.write("t.csv", f"a,b\n1,{painter}\n")).texts("b") == [painter]


def test_cyrillic_is_recognised_and_other_code_pages_can_be_named(site):
    words = "Широта;Долгота;Количество сорняков\n1;2;3\n"
    assert read_table(site.write("t.csv", words, "cp1251")).names[0] == "Широта"
    polish = site.write("t.csv", "Miotła;b\n1;2\n", "cp1250")
    assert read_table(polish, TableOptions(encoding="cp1250")).names[0] == "Miotła"


@pytest.mark.parametrize(
    ("text", "decimal", "expected"),
    [
        ("a;b\n1.250;1\n7;2\n", "point", 1.25),
        ("a;b\n1.250;1\n7;2\n", "comma", 1250),
        ("a;b\n1.250;1,5\n7;2\n", None, 1250),
        ("a;b\n1,250;1\n7,5;2\n", None, 1.25),
        ('a,b\n"1,250",1.5\n7,2\n', None, 1250),
        ("a,b\n1.250,1\n7,2\n", None, 1.25),
    ],
)
def test_the_decimal_mark_comes_from_the_user_the_column_or_the_file(site, text, decimal, expected):
    found = read_table(site.write("t.csv", text), TableOptions(decimal=decimal))
    assert found.numbers("a")[0] == expected


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"a;b\n1.250;1\n7;2\n", r"1\.25 with --decimal point and 1250 with --decimal comma"),
        (b'a,b\n"1,250",1\n7,2\n', "--decimal"),
        (b"a,b,c\n1,2,3\n1,5,2,3\n1,2,3\n", "row 3 has 4 cells"),
        (b'a,b,c,d\n1,2,3,"oops\n4,5,6,x\n', "row 2: a double quote"),
        (b"a,b\n1_0,2\n", "not a number"),
        (b"a,b\ninf,2\n3,4\n", "not a number"),
        (b"a,b\n", "no rows"),
        (b"\n \n", "is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a kind of file"),
        (b"\xd0\xcf\x11\xe0 and no more", "cannot be opened as a workbook"),
        (b"PK\x03\x04 and no more", "Cannot unpack"),
    ],
)
def test_what_cannot_be_read_safely_is_refused(site, data, message):
    with pytest.raises(InputError, match=message):
        read_table(site.write("t.csv", data)).numbers("a")


def test_between_spaces_a_short_row_is_skipped_not_shifted(site, said):
    found = read_table(site.write("t.txt", "a b c\n1 2 3\n4 6\n7 8 9\n"))
    assert found.numbers("b").tolist() == [2, 8]
    assert said(found.warnings, "too few cells", "3")


def test_limits(site, monkeypatch):
    path = site.write("t.csv", PLAIN)
    monkeypatch.setattr(table, "MAX_ROWS", 2)
    with pytest.raises(InputError, match="more than 2 rows"):
        read_table(path)
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 10)
    with pytest.raises(InputError, match="larger than"):
        read_table(path)


def workbook(site, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(data := io.BytesIO())
    return site.write("t.xlsx", data.getvalue())


def test_a_stray_cell_far_out_is_refused_before_it_fills_the_memory(site):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["ZZ40000"] = "a", 1
    book.save(site.folder / "t.xlsx")
    with pytest.raises(InputError, match="reaches to cell ZZ40000"):
        read_table(site.folder / "t.xlsx")


def test_a_scout_called_max_is_not_a_summary(site):
    found = read_table(site.write("t.csv", "who,n\nAnn,1\nMean,1\nMax,2\nMax,3\nTotal,6\n"))
    assert found.numbers("n").tolist() == [1, 2, 3]


def test_two_sheets_need_a_choice(site):
    path = workbook(site, May=[["a", "b"], [1.234, 2]], June=[["a", "b"], ["3,5", 4]])
    with pytest.raises(InputError, match=r"'May', 'June'\. Choose one with --sheet"):
        read_table(path)
    assert read_table(path, TableOptions(sheet="may")).numbers("a").tolist() == [1.234]
    assert read_table(path, TableOptions(sheet="all")).numbers("a").tolist() == [1.234, 3.5]
    assert read_table(path, TableOptions(sheet="June")).numbers("a").tolist() == [3.5]


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ("5 776 900,5", 5776900.5),
        ("5\u202f776\u202f900", 5776900),
        ("5'776'900.5", 5776900.5),
        ("5.776.900", 5776900),
        ("5,776,900.5", 5776900.5),
        ("5,7769E+06", 5776900),
        ("'017", 17),
        ("1.2.3", None),
        ("12 5", None),
        ("1e999", None),
    ],
)
def test_numbers(text, number):
    assert read_number(text) == number


@pytest.mark.parametrize(
    ("text", "degrees"),
    [
        ("52°07'52.5\"N", 52.13125),
        ("N52 07.875", 52.13125),
        ("52 7 52,5 N", 52.13125),
        ("5207.8750,N", 52.13125),
        ("52º 07′ 52.5″ s", -52.13125),
        ("10638.046 W", -106.6341),
        ("-0°30'", -0.5),
    ],
)
def test_angles(text, degrees):
    assert read_angle(text)[0] == pytest.approx(degrees, abs=1e-9)


@pytest.mark.parametrize("text", ["52°75'", "N52S", "-52 N", "52.5°07'", "181°", "north"])
def test_what_is_no_angle(text):
    assert read_angle(text) is None


@given(
    st.lists(st.tuples(st.floats(-1e7, 1e7), st.integers(0, 999)), min_size=2),
    st.sampled_from(";\t|"),
)
def test_decimal_commas_are_read_right_or_refused(site, rows, separator):
    lines = [f"{x:.6f}{separator}{n}".replace(".", ",") for x, n in rows]
    found = read_table(site.write("t.csv", "\n".join([f"a{separator}n", *lines])))
    np.testing.assert_allclose(found.numbers("a"), [x for x, _ in rows], atol=1e-6)


def test_formulas_are_written_as_text(tmp_path):
    rows = [["=1+1", "@SUM(A1)", "-2.5", -2.5], [" +cmd", "<b>", None, float("nan")]]
    write_csv(tmp_path / "t.csv", ["=a", "b", "c", "d"], rows)
    assert list(csv.reader((tmp_path / "t.csv").read_text().splitlines())) == [
        ["'=a", "b", "c", "d"],
        ["'=1+1", "'@SUM(A1)", "-2.5", "-2.5"],
        ["' +cmd", "<b>", "", ""],
    ]


@pytest.mark.parametrize("saved_as", ["utf-8", "utf-16", "cp1250"])
def test_a_named_code_page_spares_unicode_files(site, saved_as):
    path = site.write("t.csv", "Miotła;b\n1;2\n", saved_as)
    assert read_table(path, TableOptions(encoding="cp1250")).names[0] == "Miotła"


def test_a_stray_byte_after_a_byte_order_mark(site):
    assert read_table(site.write("t.csv", b"\xef\xbb\xbfa,b\n1,\xe9\n")).texts("b") == ["é"]


def test_a_sheet_that_is_not_the_one_asked_for_is_named(site, said):
    path = workbook(site, May=[["a", "b"], [1, 2]], June=[])
    assert said(read_table(path, TableOptions(sheet="June")).notes, "has only 'May'")
