import io

import numpy as np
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
