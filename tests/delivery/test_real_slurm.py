"""The batch scripts under a real Slurm, whose default is to start no MPI."""

import shutil

import cases
import pytest
from launch import OPEN_MPI, PROJECT, run_program
from local_slurm import eventually, local_slurm

pytestmark = pytest.mark.slow

JOB = PROJECT / "docker/job.sbatch"
ARRAY = PROJECT / "docker/array.sbatch"


@pytest.fixture(scope="module")
def daemons():
    with local_slurm() as slurm:
        yield slurm


@pytest.fixture
def slurm(daemons):
    yield daemons
    daemons.clear()


@pytest.fixture
def plugin(slurm):
    name = "pmix" if OPEN_MPI else "pmi2"
    if OPEN_MPI and run_program(["srun", f"--mpi={name}", "true"], env=slurm.env).returncode:
        pytest.skip("Open MPI needs Slurm's PMIx plugin, which on Debian needs libpmix-dev")
    return {"SRUN_MPI": name}


def logs(case):
    return "".join(path.read_text() for path in case.parent.glob("*.log"))


def test_tasks_that_mpi_has_not_joined_refuse_and_write_nothing(slurm, cantilever):
    job = slurm.submit("--ntasks=2", JOB, cantilever.name, cwd=cantilever.parent)
    assert slurm.ending(job) == ("FAILED", 2), logs(cantilever)
    assert "SRUN_MPI=pmi2" in logs(cantilever)
    assert not list(cantilever.parent.glob("*-results*"))


def test_one_process_may_run_in_a_job_of_several_tasks(slurm, cantilever):
    script = f"--wrap=dolfinx-isometry run {cantilever.name}"
    job = slurm.submit("--ntasks=2", "--output=job.log", script, cwd=cantilever.parent)
    assert slurm.ending(job) == ("COMPLETED", 0), logs(cantilever)


def test_a_task_of_an_array_is_warned_requeued_and_finished(slurm, plugin, cantilever):
    shutil.copy(JOB, cantilever.parent)
    cantilever.write_text(cantilever.read_text().replace("[load]", "[load]\nsteps = 60"))
    words = ["--array=1", ARRAY, cantilever.name, "load.force", "[0, 0, 0.01]", "[0, 0, 0.02]"]
    task = slurm.submit(*words, cwd=cantilever.parent, **plugin) + "_1"
    results = cantilever.parent / f"strip-{task}-results"

    assert eventually((results / "deformation.pvd").exists), logs(cantilever)
    slurm.call("scancel", "--batch", "--signal=USR1", task)
    assert eventually(lambda: slurm.job(task)["JobState"] == "PENDING"), logs(cantilever)
    assert "SIGUSR1" in cases.summary(results)["reason"]

    assert slurm.ending(task) == ("COMPLETED", 0), logs(cantilever)
    assert "Restarting from the checkpoint" in logs(cantilever)
    summary = cases.summary(results)
    assert (summary["ranks"], len(summary["steps"])) == (2, 60)
    # Beam theory: the tip rises by q L^4 / 8 D.
    assert summary["probes"][0][2] == pytest.approx(0.02 / 8, rel=0.02)


def test_a_cancelled_job_saves_and_is_not_requeued(slurm, plugin, cantilever):
    words = ["--ntasks=2", JOB, cantilever.name, "--set", "load.steps=100000"]
    job = slurm.submit(*words, cwd=cantilever.parent, **plugin)
    results = cantilever.parent / "strip-results"
    assert eventually((results / "deformation.pvd").exists), logs(cantilever)
    slurm.call("scancel", job)
    assert slurm.ending(job)[0] == "CANCELLED"
    assert "SIGTERM" in cases.summary(results)["reason"], logs(cantilever)
