"""Noticing a launcher that has started several processes which MPI has not joined."""

import os

from dolfinx_isometry.errors import InputError

# Those of Open MPI, MPICH and srun. An mpirun inside a Slurm step knows best, so srun's is last.
# SLURM_NTASKS would not do: a batch script has it too, and may run one process on purpose.
_TASK_COUNTS = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")


def refuse_separate_tasks(ranks: int) -> None:
    """Raise InputError if this is one of several tasks, and MPI's world has only one rank."""
    counts = {
        name: int(os.environ[name]) for name in _TASK_COUNTS if os.environ.get(name, "").isdecimal()
    }
    if "SLURM_PTY_PORT" in os.environ:  # A shell from srun --pty, in which one task has the keys.
        counts.pop("SLURM_STEP_NUM_TASKS", None)
    tasks = next(iter(counts.values()), 1)
    if ranks > 1 or tasks <= 1:
        return
    if counts.get("SLURM_STEP_NUM_TASKS") == tasks:
        cure = (
            "Give srun the plugin for your MPI: --mpi=pmi2 for MPICH, or --mpi=pmix for Open MPI "
            "(for job.sbatch, set SRUN_MPI=pmi2 or pmix)"
        )
    else:
        cure = "Use the mpirun that belongs to the MPI library which `dolfinx-isometry info` names"
    raise InputError(
        f"this is one of {tasks} tasks, but MPI sees only 1 rank, so each would solve the whole "
        f"case alone. {cure}. If separate runs are meant, unset {' and '.join(counts)} in each task"
    )
