"""`evgym calibrate` as a user runs it."""

import dataclasses
import inspect
import json

import pytest
from matplotlib.image import imread

import evgym
from evgym.data import ReadOptions
from evgym_experiments.cli import calibrate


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


@pytest.mark.parametrize("model", ["street", "threshold"])
def test_json_describes_the_file_and_both_outputs_open(command, sessions, tmp_path, model):
    out = tmp_path / "new" / "my.toml"
    printed = command(f"calibrate --model {model} --date-order dmy --json --out", out, sessions)
    assert printed.code == 0
    summary = json.loads(printed.out)
    assert (summary["rows"], summary["drivers"], summary["used"]) == (27, 3, 18)
    assert summary["energy_kwh"] == pytest.approx(166.5)
    assert (summary["first"], summary["last"]) == ("2024-03-01T18:00:00", "2024-03-09T18:00:00")
    assert summary["dropped"] == {"zero energy": 9}
    assert "[red]garage.csv" in printed.err
    assert evgym.load_scenario(out).behaviour.model == model
    assert imread(out.with_suffix(".png")).std() > 0


def test_flags_reach_the_readers_and_the_scenario(command, sessions, tmp_path):
    out = tmp_path / "my.toml"
    flags = ["--date-order", "mdy", "--households", 10, "--set", "limit_kw=40"]
    assert "2024-09-03" in command("calibrate", sessions, "--out", out, *flags).out
    scenario = evgym.load_scenario(out)
    assert (scenario.households, scenario.grid.limit_kw) == (10, 40)


def test_every_option_of_its_readers_has_a_flag():
    options = {field.name for field in dataclasses.fields(ReadOptions)}
    only_for_logs = {"time_column", "household_column", "charging_column"}
    assert options - set(inspect.signature(calibrate.command).parameters) == only_for_logs


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ([], "--date-order"),
        (["--set", "model=crf"], "model"),
        (["--households", "300000"], "households"),
        (["--date-order", "dmy", "--prices", "missing.csv"], "missing.csv"),
        (["--date-order", "dmy", "--energy-column", "nope"], "nope"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(command, sessions, tmp_path, flags, named):
    printed = command("calibrate", sessions, "--out", tmp_path / "my.toml", *flags)
    assert (printed.code, named in printed.err) == (2, True)
    assert list(tmp_path.iterdir()) == [sessions]


def test_the_input_is_never_overwritten(command, sessions):
    before = sessions.read_bytes()
    assert command("calibrate --date-order dmy --out", sessions, sessions).code == 2
    assert sessions.read_bytes() == before


def test_only_its_own_unedited_files_are_replaced(command, sessions, tmp_path):
    out, picture = tmp_path / "my.toml", tmp_path / "my.png"
    picture.write_bytes(b"a holiday photograph")

    def backups_after_a_run(order):
        command(f"calibrate --model threshold --date-order {order} --out", out, sessions)
        return {path.name: path.read_bytes() for path in tmp_path.glob("*.bak*")}

    first = {"my.png.bak": b"a holiday photograph"}
    assert backups_after_a_run("dmy") == backups_after_a_run("mdy") == first
    edited = out.read_bytes().replace(b"days = 7", b"days = 9")
    out.write_bytes(edited)
    assert backups_after_a_run("dmy") == first | {"my.toml.bak": edited}
