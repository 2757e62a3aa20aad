"""`evgym calibrate` as a user runs it."""

import dataclasses
import inspect
import json

import pytest
from matplotlib.image import imread

import evgym
from evgym.data import ReadOptions
from evgym_experiments.cli import calibrate, main


@pytest.fixture
def sessions(tmp_path):
    """Day and month could be either way round in this file."""
    rows = [
        f"{name};0{day}/03/2024 18:00;0{day}/03/2024 23:00;{energy}"
        for name, energy in (("[bold]a", "10,5"), ("b", "8"), ("c", "0"))
        for day in range(1, 10)
    ]
    path = tmp_path / "[red]garage.csv"
    path.write_text("\n".join(["user;start;end;kWh", *rows]))
    return path


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(["calibrate", *map(str, arguments)])
    return stop.value.code


@pytest.mark.parametrize("model", ["street", "threshold"])
def test_json_describes_the_file_and_both_outputs_open(sessions, tmp_path, capsys, model):
    out = tmp_path / "new" / "my.toml"
    assert run(sessions, "--out", out, "--model", model, "--date-order", "dmy", "--json") == 0
    printed = capsys.readouterr()
    summary = json.loads(printed.out)
    assert (summary["rows"], summary["drivers"], summary["used"]) == (27, 3, 18)
    assert summary["energy_kwh"] == pytest.approx(166.5)
    assert (summary["first"], summary["last"]) == ("2024-03-01T18:00:00", "2024-03-09T18:00:00")
    assert summary["dropped"] == {"zero energy": 9}
    assert "[red]garage.csv" in printed.err
    assert evgym.load_scenario(out).behaviour.model == model
    assert imread(out.with_suffix(".png")).std() > 0


def test_flags_reach_the_readers_and_the_scenario(sessions, tmp_path, capsys):
    out = tmp_path / "my.toml"
    flags = ["--date-order", "mdy", "--households", 10, "--set", "limit_kw=40"]
    assert run(sessions, "--out", out, *flags) == 0
    assert "2024-09-03" in capsys.readouterr().out
    scenario = evgym.load_scenario(out)
    assert (scenario.households, scenario.grid.limit_kw) == (10, 40)


def test_every_option_of_its_readers_has_a_flag():
    options = {field.name for field in dataclasses.fields(ReadOptions)}
    only_for_logs = {"time_column", "household_column", "charging_column"}
    assert options - set(inspect.signature(calibrate.command).parameters) == only_for_logs


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        (["--set", "model=crf"], "model"),
        (["--households", "300000"], "households"),
        (["--date-order", "dmy", "--prices", "missing.csv"], "missing.csv"),
        (["--date-order", "dmy", "--energy-column", "nope"], "nope"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(sessions, tmp_path, capsys, flags, named):
    assert run(sessions, "--out", tmp_path / "my.toml", *flags) == 2
    assert named in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [sessions]


def test_the_input_is_never_overwritten(sessions):
    before = sessions.read_bytes()
    assert run(sessions, "--out", sessions, "--date-order", "dmy") == 2
    assert sessions.read_bytes() == before
