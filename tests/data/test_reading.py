import datetime
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

import renewal as rn

CLEAN = "id,town,size,seen\n1,Köln,1.5,2024-01-13\n2,Liège,,2024-02-01\n3,Bern,1234.25,2024-03-04\n"
TABLE = pd.DataFrame({"id": [1, 2, 3], "town": ["Köln", "Liège", "Bern"], "size": [1.5, np.nan, 1234.25]})
TABLE["seen"] = pd.to_datetime(["2024-01-13", "2024-02-01", "2024-03-04"])


def read(content, **options):
    return rn.read_table(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


def dated(pattern):
    return TABLE.to_csv(index=False, date_format=pattern)


def workbook():
    file = io.BytesIO()
    TABLE.to_excel(file, index=False, startrow=2, startcol=1)
    return file.getvalue()


VARIANTS = {
    **{encoding: CLEAN.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le")},
    **{f"ends {end!r}": CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", "\n,,,\n", ",\n")},
    **{f"delimiter {mark!r}": CLEAN.replace(",", mark) for mark in (";", "\t", " , ", "|")},
    **{f"missing {word}": CLEAN.replace(",,", f",{word},") for word in ("NA", "n/a", "#N/A", "NULL", "-", ".", "None")},
    **{f"dates {p}": dated(p) for p in ("%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%Y/%m/%d", "%d-%b-%Y", "%B %d, %Y")},
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "thousands": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "quoted thousands": CLEAN.replace("1234.25", '"1,234.25"'),
    "title": "Towns, as of May\n\n" + CLEAN,
    "padded title": "Towns,,,\n" + CLEAN,
    "hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "repeated header": CLEAN.replace("\n3", "\nid,town,size,seen\n3"),
    "upper case": CLEAN.replace("id,town", "ID,Town"),
    "xlsx": workbook(),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_each_way_of_saving_gives_the_same_table(variant):
    pd.testing.assert_frame_equal(
        read(VARIANTS[variant], columns=TABLE.columns), TABLE, check_dtype=False, check_exact=True
    )


def test_a_code_page_is_never_guessed_in_silence():
    with pytest.warns(rn.AccuracyWarning, match="cp1252, giving Köln.*encoding"):
        assert list(read(CLEAN.encode("cp1252")).town) == list(TABLE.town)
    assert read("n,town\n1,Łódź\n".encode("cp1250"), encoding="cp1250").town[0] == "Łódź"


@pytest.mark.parametrize(
    ("content", "message", "remedy", "value"),
    [
        ("a,b\n1,01/02/2024\n", "line 2.*day and month.*dayfirst", {"dayfirst": True}, pd.Timestamp("2024-02-01")),
        ("a;b\n1;1.234\n", "line 2.*decimal", {"decimal": ","}, 1234),
        ('a,b\n1,"1,234"\n', "decimal", {"decimal": "."}, 1234),
        ("a,b\n1,2\n2,3\n3,thre\n", "'b' has 'thre' on line 4", {"text": ["b"]}, "2"),
        ("a,b\n1,2\n2,3\n3,thre\n", "holds numbers", {"columns": ["a"]}, "2"),
        ("a,b\n1,(0.5)\n2,(1.5)\n3,2.5\n", "line 2.*negative", {"text": "b"}, "(0.5)"),
        ("a,b\n1,0.5-\n2,1.5-\n3,2.5\n", "line 2.*negative", {"text": "b"}, "0.5-"),
        ("a,b\n1,5%\n2,7%\n", "symbol", {"text": "b"}, "5%"),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(content, message, remedy, value):
    with pytest.raises(rn.InputError, match=message):
        read(content)
    assert read(content, **remedy).b[0] == value


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("1,2\n3,4\n", "column names"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "Line 3 has 3 cells"),
        ("a,a\n1,2\n", "two columns"),
        ("a,b\nx,2\ny,3\nTotal,5\n", "totals"),
        ("a,b\n1,13/01/2024\n2,01/14/2024\n", "day and month"),
        (b"PK\x03\x04junk", "xlsx"),
    ],
)
def test_faults(content, message):
    with pytest.raises(rn.InputError, match=message):
        read(content)


def test_one_column_and_contents_that_look_like_code():
    assert list(read("time\n1,5\n2,25\n").time) == [1.5, 2.25]
    table = read("k,g\n1,exit(1)\n2,=1+1\n4,=1+1\n3,exit(1)\n")
    assert rn.fit_counts("k ~ g", table, "exponential").params.iloc[1] == pytest.approx(np.log(2 / 3))
    with pytest.raises(rn.InputError, match="two underscores"):
        rn.fit_counts("k ~ g", table.replace("exit(1)", "__x"))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("07-Apr-69", "1969-04-07"),
        ("07-Apr-68", "2068-04-07"),
        ("April 7th, 72", "1972-04-07"),
        ("07APR1972:13:05:00", "1972-04-07 13:05"),
        ("Sept 2019", "2019-09-01"),
        ("07.04.1586", "1586-04-07"),
        ("2024-04-07 12:05 AM", "2024-04-07 00:05"),
        ("2024-04-07 24:00", "2024-04-08"),
        ("2016-12-31T23:59:60Z", "2017-01-01T00:00Z"),
        ("2024-04-07 12:00:00.123456789", "2024-04-07 12:00:00.123456789"),
        ("2024-04-07 12:00 UTC-3", "2024-04-07T15:00Z"),
        ("2024-04-07 12:00+05", "2024-04-07T07:00Z"),
        ("Sun Apr 07 2024 12:00:00 GMT+0530 (India Standard Time)", "2024-04-07T06:30Z"),
    ],
)
def test_dates_follow_the_manual(text, expected):
    assert read(f"n;at\n1;{text}\n").loc[0, "at"] == pd.Timestamp(expected)


@pytest.mark.parametrize("text", ["2024-13-01", "31-Apr-24", "70-Apr-05", "2024-04-07 12:00 CST", "2024-04-07 12:61"])
def test_a_bad_date_is_not_made_good(text):
    with pytest.raises(rn.InputError, match="line 3"):
        read(f"n,at\n1,2024-01-01\n2,{text}\n")


def test_offsets_and_orders_within_a_file():
    table = read("a,b,c\n2024-03-30 12:00+01:00,12/31/2024,01.02.2024\n2024-03-31 12:00+02:00,01/02/2024,03.02.2024\n")
    assert (table.a[1] - table.a[0], table.b[1].month, table.c[0].month) == (pd.Timedelta(hours=23), 1, 2)
    with pytest.warns(rn.AccuracyWarning, match="line 3, with no UTC offset"):
        assert read("at\n2024-03-30 12:00+01:00\n2024-03-30 13:00\n")["at"][1].hour == 12


@pytest.mark.parametrize(
    "rows",
    [
        '2,"open\n3,c\n4,d\n',
        '2,"open\n3,c\n4,"quoted"\n5,e\n',
        '2,"\n3,c\n4,"\n5,e\n',
        '2,"open\n' + "3,c\n" * 40_000,
    ],
    ids=["to the end", "to the next quote", "ditto marks", "long"],
)
def test_a_stray_quote(rows):
    with pytest.raises(rn.InputError, match=r"Line 3 .*quote"):
        read("k,note\n1,a\n" + rows)


def test_sound_quotes():
    table = read('k,note\n1,"two\nlines, or so" \n2,5" pipe\n3,"a ""b"""\n')
    assert list(table.note) == ["two\nlines, or so", '5" pipe', 'a "b"']


def test_numbers_in_a_workbook():
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in [
        ["x", "mixed", "level", "at"],
        [1.234, "2,5", "low", datetime.time(6)],
        [0.3, 1.125, "high"],
        [7, 3, 0.1],
    ]:
        book.active.append(row)
    book.save(file)
    for options in ({}, {"decimal": ","}):
        table = read(file.getvalue(), **options)
        assert (list(table.x), list(table.mixed), table.level[2]) == ([1.234, 0.3, 7], [2.5, 1.125, 3], "0.1")
    assert list(read(file.getvalue(), text="x").x) == ["1.234", "0.3", "7"]


@pytest.mark.parametrize(
    ("content", "options", "rows"),
    [
        ("0.5\n1.25\n", {}, [[0.5], [1.25]]),
        ("# cell 4, in seconds\n 5e-1\n 1.25\n", {}, [[0.5], [1.25]]),
        ("0,5\n1,25\n", {"decimal": ","}, [[0.5], [1.25]]),
        ("0,5\n1,25\n", {"delimiter": ",", "header": 0}, [[0, 5], [1, 25]]),
        ("1 0.5\n2  1.25\n", {"header": 0}, [[1, 0.5], [2, 1.25]]),
        ("a,0.5\nb,1.25\n", {"header": 0}, [["a", 0.5], ["b", 1.25]]),
        ("2024-01-01 10:00\n2024-01-02 11:00\n", {}, [[pd.Timestamp(f"2024-01-0{d} {9 + d}:00")] for d in (1, 2)]),
    ],
)
def test_no_header(content, options, rows):
    table = read(content, **options)
    assert (table.astype(object).to_numpy().tolist(), table.columns[0]) == (rows, "column_1")


@pytest.mark.parametrize("content", ["1,0.5\n2,1.25\n3,2\n", "a,x,1\na,y,2\nb,x,3\n"])
def test_no_row_is_taken_for_a_header_in_silence(content):
    with pytest.warns(rn.AccuracyWarning, match="line 1 was read as data"):
        assert len(read(content)) == 3


def test_a_word_among_bare_numbers_is_no_header():
    with pytest.raises(rn.InputError, match="'lost' on line 3"):
        read("0.5\n0.7\nlost\n1.5\n2.5\n")
    assert len(read("0.5\nNA\n2.5\n")) == 3


def test_odd_headers():
    assert list(read("site,08:00,09:00\nx,1,2\n")) == ["site", "08:00", "09:00"]
    assert list(read("# a,b\n1,2\n3,4\n", header=1).b) == [2, 4]


@pytest.mark.parametrize("top", ["# time mag", "# run 3 of the array\n# time mag", "#\n# time mag"])
@pytest.mark.parametrize("delimiter", " ,\t")
def test_names_in_a_remark_stay_over_their_columns(top, delimiter):
    table = read(top.replace("time ", "time" + delimiter) + "\n0.1 3\n0.2 4\n0.4 5\n".replace(" ", delimiter))
    assert table.to_dict("list") == {"time": [0.1, 0.2, 0.4], "mag": [3, 4, 5]}


def test_a_hash_may_name_a_column():
    assert read("# time\n1 0.5\n2 0.7\n").to_dict("list") == {"#": [1, 2], "time": [0.5, 0.7]}


@pytest.mark.parametrize("text", ["2020-Jan-04", "2020 Jan 04", "2020-January-4 00:00"])
def test_a_year_before_a_named_month(text):
    assert read(f"day,n\n{text},1\n").day[0] == pd.Timestamp("2020-01-04")


def test_a_catalogue_with_spaces_and_no_header():
    table = read("2020/01/01 10:00:00.12 3.1\n2020/01/02 11:00:00.5 3.2\n", header=0)
    assert (list(table.column_2), list(table.column_3)) == (["10:00:00.12", "11:00:00.5"], [3.1, 3.2])


def test_a_note_of_several_lines_may_hold_a_date():
    assert list(read('id,time,note\n1,2,"checked\n2020-01-01, fine, ok"\n1,3,x\n').time) == [2, 3]


@pytest.mark.parametrize("label", ["Summe", "all patients", ""])
def test_a_row_of_totals_is_known_by_its_sum_whatever_its_label(label):
    rows = "ward,falls\na,3\nb,1\nc,4\nd,1\ne,5\n"
    with pytest.warns(rn.AccuracyWarning, match="Line 7 seems to be a row of totals"):
        assert read(f"{rows}{label},14\n")["falls"].sum() == 28
    assert len(read(f"{rows}f,13\n")) == 6
    assert len(read("ward,falls\na,1\nb,2\nc,3\n")) == 3


@pytest.mark.parametrize(
    ("content", "options"), [(CLEAN, {"sheet": "a"}), (workbook(), {"delimiter": ";"})], ids=["text", "workbook"]
)
def test_an_option_for_the_other_kind_of_file_warns(content, options):
    with pytest.warns(rn.AccuracyWarning, match=f"`{next(iter(options))}` is ignored"):
        assert len(read(content, **options)) == 3


@pytest.mark.parametrize("units", [",h,", "-,hours,-", "[no],[h],[flag]", "no.,days,flag"])
def test_a_row_of_units_is_passed_over_aloud(units):
    with pytest.warns(rn.AccuracyWarning, match="Line 2 was taken for a row of units"):
        table = rn.read_table(io.StringIO(f"id,time,event\n{units}\na,1.5,1\na,4,0\nb,3,0\n"), columns=["time"])
    assert table.to_dict("list") == {"id": ["a", "a", "b"], "time": [1.5, 4, 3], "event": [1, 0, 0]}


@pytest.mark.parametrize(
    ("first", "options"), [("a,control", {"text": ["dose"]}), ("a,control", {"columns": ["id"]}), ("a,unknown", {})]
)
def test_a_first_row_that_can_be_read_is_kept(first, options):
    assert len(rn.read_table(io.StringIO(f"id,dose\n{first}\nb,1\nc,2\n"), header=1, **options)) == 3


@pytest.mark.parametrize("first", ["z,>100,lost", "z,1O,lost", "a,never,lost", "z,never,no"])
def test_a_faulty_first_row_is_no_row_of_units(first):
    with pytest.raises(rn.InputError, match="line 2, but otherwise holds numbers"):
        rn.read_table(io.StringIO(f"id,time,event\n{first}\na,1.5,yes\na,4,no\nb,3,no\n"), header=1)


def test_names_in_brackets_and_a_factor_that_begins_with_numbers_are_no_units():
    assert list(rn.read_table(io.StringIO("Valves,Nelson,fleet\nid,time,(notes)\n1,2,a\n"))) == [
        "id",
        "time",
        "(notes)",
    ]
    assert len(rn.read_table(io.StringIO("code\nX\n" + "1\n2\n" * 150 + "Y\n" * 900), header=1)) == 1201
