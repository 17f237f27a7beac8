"""`run` refuses to be one of several tasks that MPI has not joined."""

import cases
import pytest

from dolfinx_isometry import InputError
from dolfinx_isometry.cli import main
from dolfinx_isometry.cli.launcher import refuse_separate_tasks

STEP = "SLURM_STEP_NUM_TASKS"


@pytest.fixture
def launched(monkeypatch):
    def set_variables(variables):
        for name in ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", STEP, "SLURM_PTY_PORT"):
            monkeypatch.delenv(name, raising=False)
        for name, value in variables.items():
            monkeypatch.setenv(name, str(value))

    return set_variables


@pytest.mark.parametrize(
    ("variables", "cure"),
    [
        ({STEP: 4}, "--mpi=pmi2"),
        ({STEP: 4, "PMI_SIZE": 4}, "--mpi=pmix"),
        ({"PMI_SIZE": 4}, "Use the mpirun"),
        ({"OMPI_COMM_WORLD_SIZE": 4, STEP: 1}, "Use the mpirun"),
    ],
)
def test_separate_tasks_get_the_cure_and_write_nothing(launched, tmp_path, capsys, variables, cure):
    case = tmp_path / "strip.toml"
    case.write_text(cases.CANTILEVER)
    launched(variables)
    assert main(["run", str(case)]) == 2
    message = capsys.readouterr().err
    assert "one of 4 tasks" in message and cure in message
    assert all(name in message for name in variables)
    assert list(tmp_path.iterdir()) == [case]


@pytest.mark.parametrize(
    ("variables", "ranks"),
    [
        ({STEP: 4}, 4),
        ({"SLURM_NTASKS": 4}, 1),
        ({STEP: 4, "PMI_SIZE": 1}, 1),
        ({STEP: 4, "SLURM_PTY_PORT": 1234}, 1),
        ({"PMI_SIZE": ""}, 1),
    ],
)
def test_only_separate_tasks_are_refused(launched, variables, ranks):
    launched(variables)
    refuse_separate_tasks(ranks)
    launched(variables | {"OMPI_COMM_WORLD_SIZE": 2})
    with pytest.raises(InputError):
        refuse_separate_tasks(1)
