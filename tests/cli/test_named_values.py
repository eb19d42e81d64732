"""How `renewal fit` reads the values of an estimator's options."""

import json

import pytest

import renewal as rn
from renewal.cli.named import Named, fit_by_name
from renewal.cli.output import Output
from renewal.cli.tables import Source


@pytest.fixture
def echo(tmp_path, capsys):
    @rn.estimator
    def echo_values(frame, switch: bool = True, bare=True, names=None, **others):
        return {"columns": list(frame), "switch": switch, "bare": bare, "names": names, **others}

    path = tmp_path / "league.csv"
    path.write_text("Home Team,Away Team\na,b\nb,a\n", encoding="utf-8")

    def run(*words):
        fit_by_name(Named("echo_values"), Source(str(path)), Output(as_json=True), list(words))
        return json.loads(capsys.readouterr().out)

    return run


@pytest.mark.parametrize(("word", "value"), [("FALSE", False), ("no", False), ("Off", False), ("YES", True)])
def test_a_switch_takes_the_usual_words(echo, word, value):
    assert echo("--switch", word)["switch"] is echo("--bare", word)["bare"] is echo(word)["switch"] is value


def test_only_a_switch_refuses_other_words(echo):
    with pytest.raises(rn.InputError, match="--switch takes true or false"):
        echo("--switch", "nope")
    shown = echo("--names", "no", "--other", "FALSE")
    assert (shown["names"], shown["other"]) == ("no", False)


@pytest.mark.parametrize("text", ["home team, away team", "('home team', 'away team')", "a=home team,b=away team"])
def test_columns_with_spaces_are_found_in_any_case(echo, text):
    assert echo("--names", text)["columns"] == ["home team", "away team"]
