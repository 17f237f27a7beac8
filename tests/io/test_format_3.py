"""Results and checkpoints of format 3, as they were written, must open in every release.

Each case is read differently now: an arch of facets, a tongue with a round end, a skin with a rib,
a drawing whose hole is filled, and a load on a box that the mesh does not follow.
"""

import json
import shutil
from pathlib import Path

import pytest

from dolfinx_isometry import InputError, load, solve
from dolfinx_isometry.cli import main
from dolfinx_isometry.driver.solve import run
from dolfinx_isometry.io.case.reader import read_case
from dolfinx_isometry.io.checkpoint import read_checkpoint
from dolfinx_isometry.sheet import fingerprint
from dolfinx_isometry.sheet.meshes.former import older_warnings

STORED = Path(__file__).parent / "format_3"
CHANGES = {"tongue": "smooth", "ribbed": "side", "hole": "drawing", "arch": "smooth"}


def summary_of(directory):
    return json.loads((directory / "summary.json").read_text())


def assert_as_before(warnings, energy, name):
    (warning,) = [each for each in warnings if "older version" in each]
    assert CHANGES[name] in warning and not any("smooth = false" in each for each in warnings)
    close = 0.02 if name == "tongue" else 1e-6  # That one is refined to an accuracy.
    assert energy == pytest.approx(summary_of(STORED / "finished" / name)["energy"], rel=close)


@pytest.mark.slow
@pytest.mark.mpi
@pytest.mark.parametrize("name", CHANGES)
def test_a_result_loads_whole_and_starts_a_solve_on_its_own_sheet(name):
    directory, case = STORED / "finished" / name, read_case(STORED / f"{name}.toml")
    summary, alone = summary_of(directory), load(directory)
    assert summary.pop("format") == 3 and summary.pop("obstacles") == []
    assert {key: alone.summary()[key] for key in summary} == summary
    start = load(directory, sheet=case.plate.sheet)
    assert fingerprint(start.sheet, whole=True) == fingerprint(alone.sheet, whole=True)
    assert_as_before(start.warnings, start.energy, name)
    found = solve(case.plate, start=start, order=2)
    assert_as_before(found.warnings, found.energy, name)


@pytest.mark.slow
@pytest.mark.mpi
@pytest.mark.parametrize("name", CHANGES)
def test_a_checkpoint_goes_on_to_the_answer_of_its_version(name):
    directory = STORED / "stopped" / name
    case = read_case(STORED / f"{name}.toml", stored=directory / "sheet")
    found = run(case.plate, case.options, resume=read_checkpoint(directory, case))
    assert_as_before(found.warnings, found.energy, name)


@pytest.mark.parametrize(("name", "word"), [("arch", "smooth"), ("patch", "area load")])
def test_the_warning_outlives_further_restarts(name, word, tmp_path, capsys):
    work = shutil.copytree(STORED / "stopped" / name, tmp_path / name)
    words = ["run", str(STORED / f"{name}.toml"), "--output", str(work), "--restart"]
    assert main([*words, "--max-time", "1e-9"]) == 1
    assert json.loads((work / "checkpoint" / "index.json").read_text())["format"] == 4
    assert main(words) == 0
    (warning,) = [each for each in summary_of(work)["warnings"] if "older version" in each]
    assert word in warning
    capsys.readouterr()
    assert main(words) == 0 and "older version" in capsys.readouterr().out


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["arch", "tongue"])
def test_facets_that_are_kept_are_what_they_were_and_another_mesh_is_refused(name):
    directory, path = STORED / "stopped" / name, STORED / f"{name}.toml"
    case = read_case(path, ["mesh.smooth=false"], stored=directory / "sheet")
    assert read_checkpoint(directory, case) and not older_warnings(case.plate.sheet)
    case = read_case(path, ["mesh.scale=1.01"], stored=directory / "sheet")
    with pytest.raises(InputError, match="another mesh"):
        read_checkpoint(directory, case)
    with pytest.raises(InputError, match="another mesh"):
        load(STORED / "finished" / name, sheet=case.plate.sheet)


def test_a_run_of_today_is_not_restarted_with_another_choice(tmp_path, capsys):
    words = ["run", str(STORED / "tongue.toml"), "--output", str(tmp_path / "out")]
    assert main([*words, "--set", "mesh.smooth=false", "--max-time", "1e-9"]) == 1
    assert main([*words, "--restart"]) == 2
    assert "other groups or curves" in capsys.readouterr().err
