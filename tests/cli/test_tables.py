import json
import warnings

import pytest

from renewal.cli.main import main

# Three machines, watched for 10, 20 and 30 days
LOG = """id,time,event,part,site
a,2.1,1,belt,north
a,5.37,1,motor,north
a,10,0,,north
b,3.713,1,belt,south
b,8.2,1,belt,south
b,20,0,,south
c,30,0,,north
"""
COUNTS = """k,day,code,dose,on
1,01/02/2024,01,0.5,TRUE
2,02/02/2024,02,1.5,FALSE
3,13/02/2024,10,2.5,TRUE
4,01/03/2024,01,3.5,TRUE
"""


@pytest.fixture
def run(capsys, tmp_path):
    def call(content, command, *options):
        (tmp_path / "table.csv").write_text(content)
        with pytest.raises(SystemExit), warnings.catch_warnings(action="always"):
            main([command, str(tmp_path / "table.csv"), *options, "-f", "exponential", "--json"])
        out, err = capsys.readouterr()
        return json.loads(out) if out else None, err

    return call


@pytest.fixture
def mean_gap(run):
    """The exponential fit's scale, which is the time watched over the number of events; and the messages."""

    def call(content, *options):
        result, err = run(content, "windows", "--resolution", "0", *options)
        return result and pytest.approx(result["params"]["scale"], rel=1e-4), err

    return call


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        ("part == 'motor'", 60 / 1),
        ("part != 'motor'", 60 / 3),
        ("site == 'north'", 40 / 2),
        ("site == 'north' & part == 'belt'", 40 / 1),
        ("id in ['a', 'b']", 30 / 4),
        ("event == 1", 60 / 4),
    ],
)
def test_a_condition_picks_events_or_units(mean_gap, condition, expected):
    assert mean_gap(LOG, "--where", condition) == (expected, "")


def test_filtered_start_and_stop_rows_keep_their_time(mean_gap):
    rows = "id,start,stop,event,part\na,0,2,1,belt\na,2,7,1,motor\na,7,9,0,\nb,0,4,1,belt\n"
    assert mean_gap(rows, "--where", "part == 'motor'") == (13, "")


def test_rows_left_out_may_have_faults(mean_gap):
    assert mean_gap(LOG + "a,,2,,north\n,4,2,,\n", "--where", "event != 2") == (15, "")


def test_a_condition_that_could_be_either(mean_gap):
    rows, options = (
        "id,time,part\na,1,belt\na,2,belt\nb,3,motor\nc,4,belt\n",
        ("--end", "9", "--where", "part == 'motor'"),
    )
    assert "2 of 3 units are left out" in mean_gap(rows, *options)[1]
    assert mean_gap(rows, *options, "--where-keeps", "units") == (9, "")
    assert mean_gap(rows, *options, "--where-keeps", "events") == (27, "")


def test_a_condition_on_time_does_not_move_the_window(mean_gap):
    assert "Move --start or --end" in mean_gap(LOG, "--where", "time < 6")[1]
    assert mean_gap(LOG, "--where", "time < 6", "--end", "6") == (18 / 3, "")


def test_a_population_is_of_the_sources_with_chosen_events(run):
    rows = [(i, t + i / 97, "x" if i % 4 else "y") for i in range(20) for t in range(1, 2 + i % 3)]
    texts = ["id,time,kind\n" + "".join(f"{i},{t},{k}\n" for i, t, k in rows if k in kinds) for kinds in ("xy", "x")]
    filtered = run(texts[0], "population", "--end", "5", "--where", "kind == 'x'", "--where-keeps", "events")
    assert filtered[0]["params"] == run(texts[1], "population", "--end", "5")[0]["params"]


@pytest.mark.parametrize(
    ("condition", "rows"),
    [
        ("day == '02/02/2024'", 1),
        ("day != '2024-02-02'", 3),
        ("'02/02/2024' <= day < '01/03/2024'", 2),
        ("day.isin(['01/02/2024', '1 Mar 2024'])", 2),
        ("day >= '2024-03'", 1),
        ("day.dt.date != '2024-02-02'", 3),
        ("day.dt.month == 2", 3),
        ("code == '01'", 2),
        ("code not in ('01', '02')", 1),
        ("code == 1 | dose > 2", 3),
        ("~(`dose` * 2 > k + 1)", 2),
        ("on", 3),
        ("on == 'true' and dose.between(1, 3)", 1),
    ],
)
def test_conditions_read_as_the_file_does(run, condition, rows):
    result, err = run(COUNTS, "counts", "k~1", "--where", condition)
    assert (result["nobs"], err) == (rows, "")


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("k", "true or false"),
        ("k - 1 and on", "true or false"),
        ("k = 1", "Compare with =="),
        ("day > 2024", "Write a date"),
        ("size > 1", "columns are k, day"),
        ("k > 9", "No row meets"),
        ("code != '1'", "some are '01'"),
    ],
)
def test_bad_conditions(run, condition, message):
    assert message in run(COUNTS, "counts", "k~1", "--where", condition)[1]


def test_codes_kept_as_text_and_missing_values(run):
    assert run(COUNTS, "counts", "k~1", "--text", "code", "--where", "code > 1")[0]["nobs"] == 2
    holed = COUNTS.replace("2.5", "")
    assert "leaves out line 4" in run(holed, "counts", "k~1", "--where", "dose > 1")[1]
    for condition in ("dose > 1 and dose.notna()", "dose > 1 or dose.isna()", "dose > 1 and k != 3"):
        assert run(holed, "counts", "k~1", "--where", condition)[1] == ""


@pytest.mark.parametrize(
    ("times", "start", "end"),
    [
        (["03/02/2024", "13/02/2024"], "01/02/2024", "02/03/2024"),
        (["02/03/2024", "02/13/2024"], "02/01/2024", "03/02/2024"),
        (["03-Feb-70", "13-Feb-70"], "01-Feb-70", "3 March 1970"),
        (["2024-02-01T00:30+09:00", "2024-02-13T00:00+09:00"], "2024-02-01", "2024-03-01T15:00Z"),
        (["2024-03-20T12:00+01:00", "2024-04-10T12:00+02:00"], "2024-03-15", "2024-04-14 01:00"),
    ],
)
def test_dates_in_options(mean_gap, times, start, end):
    rows = "time\n" + "\n".join(times)
    assert mean_gap(rows, "--start", start, "--end", end, "--where", f"time > '{start}'") == (15, "")
    assert mean_gap(rows, "--origin", start, "--end", "30") == (15, "")


def test_one_unit_and_all_events(mean_gap):
    catalogue = "id,time\n" + "".join(f"q{i},{i + 0.5}\n" for i in range(8))
    assert "--one-unit" in mean_gap(catalogue, "--end", "8")[1]
    assert mean_gap(catalogue, "--end", "8", "--one-unit") == (1, "")
    assert mean_gap(catalogue, "--end", "8", "--unit", "id") == (8, "")
    fleet = "pump,time,status\na,1,1\na,4,0\nb,2,1\nb,3.5,1\n"
    assert all(option in mean_gap(fleet, "--end", "4")[1] for option in ("--unit", "--all-events"))
    assert mean_gap(fleet, "--end", "4", "--one-unit", "--all-events") == (1, "")


def test_spike_times_and_a_time_of_day(mean_gap):
    assert mean_gap("0.11\n0.52\n0.93\n", "--end", "1.5") == (0.5, "")
    log = "Date,Time\n13/01/2024,06:00\n14/01/2024,18:00\n"
    assert mean_gap(log, "--start", "13/01/2024 05:00", "--end", "15/01/2024 05:00") == (1, "")
    assert "--dayfirst" in mean_gap("Date,Time\n01/02/2024,06:00\n", "--start", "2024-01-01", "--end", "2025-01-01")[1]


def test_the_column_of_times_beside_counts(run):
    table = "count,time\n1,2\n3,5\n"
    assert "Set --time" in run(table, "counts", "count~1")[1]
    assert run(table, "counts", "count~1", "--time", "1")[1] == ""


def test_a_level_that_is_spelt_two_ways(mean_gap):
    log = LOG.replace("8.2,1,belt", "8.2,1,belt.")
    assert "some are 'belt.'" in mean_gap(log, "--where", "part == 'belt'")[1]
    assert mean_gap(log, "--where", "part in ['belt', 'belt.']") == (20, "")


def test_numbers_in_options(mean_gap):
    assert mean_gap("time;note\n0,5;a\n1,25;b\n", "--end", "3,5") == (1.75, "")
    assert "with hyphens" in mean_gap("time\n2024-01-02\n", "--origin", "2024-01-01", "--end", "20240111")[1]


def test_a_condition_in_the_case_of_the_file_leaves_a_column_its_role(mean_gap):
    assert mean_gap(LOG.replace("id,time", "ID,Time"), "--where", "ID != 'b' and `Time` > 0") == (20, "")
    log = "Date,Time\n2024-01-02,06:00\n2024-01-03,18:00\n2024-01-09,12:00\n"
    window = ("--start", "2024-01-01", "--end", "2024-01-05")
    assert mean_gap(log, *window, "--where", "Date < '2024-01-05'") == (2, "")
    gap, err = mean_gap(log, *window, "--where", "Time < '9:00'")
    assert gap == 4
    assert "condition on time" in err
    kinds = "time,Event\n1,failure\n2,service\n3.5,failure\n"
    assert mean_gap(kinds, "--end", "8", "--where", "Event == 'failure'") == (4, "")


def test_a_condition_on_a_column_that_follows_time_warns(mean_gap):
    log = "id,time,number,part\n" + "".join(
        f"{unit},{number + unit / 10},{number},{'ab'[number % 2]}\n" for unit in range(8) for number in range(1, 7)
    )
    gap, err = mean_gap(log, "--end", "10", "--where", "number <= 2")
    assert gap == 5
    assert "'number', which follows time" in err
    assert mean_gap(log, "--end", "10", "--where", "number <= 2", "--where-keeps", "events") == (5, "")
    assert mean_gap(log, "--end", "12", "--where", "part == 'a'") == (4, "")


def test_a_column_that_is_blank_on_each_units_last_row_does_not_follow_time(mean_gap):
    rows = (f"{unit},{number + unit / 10},{'wear' * (number < 6)}\n" for unit in range(8) for number in range(1, 7))
    assert mean_gap("id,time,cause\n" + "".join(rows), "--end", "10", "--where", "cause == 'wear'") == (2, "")


@pytest.mark.parametrize("condition", ["code.str.startswith('0')", "cost > '1,5'"])
def test_codes_and_numbers_in_a_condition_are_as_written(mean_gap, condition):
    log = "time;code;cost\n1,1;01;2,5\n2,7;10;0,5\n4,2;02;1,75\n"
    assert mean_gap(log, "--end", "6", "--where", condition) == (3, "")


def test_remedies_are_those_of_the_command(run, mean_gap):
    log = "id,time,day\na,1,2024-01-01\na,7.5,2024-01-02\na,9,2024-01-03\nb,,2024-01-04\n"
    assert "--where, which keeps the unit. See row 5" in mean_gap(log, "--end", "9")[1]
    assert mean_gap(log, "--end", "9", "--where", "time.notna()") == (6, "")
    err = mean_gap(log, "--end", "5", "--where", "time.notna()")[1]
    assert "(and 1 more)" in err
    assert "with --where. See row 3" in err
    assert "--time-unit" in mean_gap(log, "--time", "day", "--start", "2024-01-01", "--time-unit", "moons")[1]
    assert "pd." not in run(COUNTS, "counts", "k ~ 1", "--time", "day")[1]


@pytest.mark.parametrize("terms", [".-code", "(.) - code", "dose.mg", "log(Q('dose.mg'))", "I(`dose.mg`^2)"])
def test_a_fault_in_a_column_is_named_however_the_formula_uses_it(run, terms):
    result, err = run('k,code,dose.mg\n1,a,"1,500"\n2,b,"2,500"\n4,a,"3,500"\n', "counts", f"k ~ {terms}")
    assert result is None
    assert "--decimal" in err
