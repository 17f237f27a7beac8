"""Sweeps as tables, read back by the standard library's CSV reader."""

import csv
import io
import shutil
from pathlib import Path

import cases
import pytest

from dolfinx_isometry import Clamp, Plate, Results, rectangle, solve
from dolfinx_isometry.cli import main
from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.columns import as_csv
from dolfinx_isometry.io.table import tabulate

HERE = Path(__file__).parent


def read(text):
    return list(csv.DictReader(io.StringIO(text, newline="")))


def test_a_sweep_shows_the_keys_that_differ_and_its_results(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("strip.toml").write_text(cases.CANTILEVER)
    runs = {"007": ["load.force.2=0.05"], '=a,"é"': ["solver.max_iterations=1"]}
    for name, keys in runs.items():
        main(["run", "strip.toml", "--output", name, *(f"--set={key}" for key in keys)])
    capsys.readouterr()
    assert main(["table", *runs]) == 0
    rows = read(capsys.readouterr().out)
    assert main(["table", *runs, "--output", "new/sweep.csv"]) == 0
    assert read(Path("new/sweep.csv").read_bytes().decode("utf-8-sig")) == rows
    assert {key: [row[key] for row in rows] for key in rows[0] if "." in key} == {
        "load.force.2": ["0.05", "0.1"],
        "solver.max_iterations": ["", "1"],
    }
    assert [row["directory"] for row in rows] == ["'007", '\'=a,"é"']
    assert [row["converged"] for row in rows] == ["true", "false"]
    assert float(rows[0]["reaction_0_force_z"]) == pytest.approx(-4 * 0.05)
    steps = read(Path("007/steps.csv").read_text())
    assert [float(step["reaction_0_force_z"]) for step in steps] == pytest.approx(
        [-0.2 / 3, -0.4 / 3, -0.2]
    )
    assert steps[-1]["probe_0_displacement_z"] == rows[0]["probe_0_displacement_z"]


@pytest.mark.mpi
def test_a_sweep_in_python_shows_the_plates_keys_and_its_own(shared_tmp_path):
    sheet = rectangle((0, 0), (4, 1), cells=(8, 2))
    for name, force in (("light", 0.01), ("heavy", 0.02)):
        plate = Plate(sheet, supports=[Clamp(lambda x: x[0] < 1e-9)], force=(0, 0, force))
        results = Results(shared_tmp_path / name, keys={"name": name, "same": 1})
        solve(plate, penalty=(100, 100), observers=[results])
    light, heavy = tabulate(shared_tmp_path / name for name in ("light", "heavy"))
    assert list(light)[:4] == ["directory", "load.force.2", "name", "t"]
    assert (heavy["load.force.2"], heavy["name"]) == (0.02, "heavy")
    assert heavy["reaction_0_force_z"] == pytest.approx(-0.08)
    with pytest.raises(InputError, match="keys must map"):
        Results(shared_tmp_path, keys={"plate": plate})


def test_released_formats_and_unfinished_runs_have_rows(tmp_path):
    killed = shutil.copytree(HERE / "format_2/stopped/floor", tmp_path / "killed")
    (killed / "summary.json").unlink()
    old = HERE / "format_1/finished"
    first, second, third = tabulate([old, killed, HERE / "format_2/stopped/thick"])
    assert first["energy"] == cases.summary(old)["energy"]
    assert (first["load.force.2"], second["load.pressure"]) == (1, -1)
    assert [row["converged"] for row in (first, second, third)] == [True, False, False]
    assert "had not reached" in third["reason"]


def test_bad_input_is_named(tmp_path):
    old = shutil.copytree(HERE / "format_1/finished", tmp_path / "old")
    for arguments, words in (
        (([old, tmp_path],), "is not a results directory"),
        (([],), "one or more"),
        ((old, old / "summary.json"), "must end in .csv"),
    ):
        with pytest.raises(InputError, match=words):
            tabulate(*arguments)
    (old / "summary.json").write_text('{"t": 1}')
    with pytest.raises(InputError, match="old is damaged"):
        tabulate(old)


GUARDED = ["=1+1", "+x", "-x", "@x", " =x", "\tx", "\r=x", "'x", "007", "1e3", "1,5", "1-2", "5%"]
GUARDED += ["2024-01-02", "MARCH1", "3 pm", "TRUE", "#N/A", "(4)"]


@pytest.mark.parametrize("text", [*GUARDED, "left", "t-0.1", "2mm", 'a,"b"\nc\rd;=e', "été"])
def test_text_stays_text_and_numbers_stay_numbers(text):
    (row,) = csv.reader(io.StringIO(as_csv([[text, -1e-7, None, float("nan")]]), newline=""))
    assert row == ["'" * (text in GUARDED) + text, "-1e-07", "", ""]


@pytest.mark.parametrize("command", ["table", "plot"])
@pytest.mark.parametrize("output", ["run/steps.csv", "link/History.CSV", "run/summary.json"])
def test_an_output_never_replaces_a_runs_own_file(tmp_path, monkeypatch, capsys, command, output):
    monkeypatch.chdir(tmp_path)
    Path("run").mkdir()
    Path("link").symlink_to("run")
    names = {".dolfinx-isometry", "steps.csv", "history.csv"}
    for name in names:
        Path("run", name).touch()
    assert main([command, "run", "--output", output]) == 2
    assert f"cannot write {output}" in capsys.readouterr().err
    assert {path.name: path.stat().st_size for path in Path("run").iterdir()} == dict.fromkeys(
        names, 0
    )
    assert main(["table", "run", "--output", "steps.csv"]) == 0
    assert main(["table", "run", "--output", "run/sweep.csv"]) == 0
