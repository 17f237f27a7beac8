"""The helpers that keep the ranks in step."""

from mpi4py import MPI

import numpy as np
import pytest

from dolfinx_isometry import InputError
from dolfinx_isometry.parallel import largest, on_root, together, total

pytestmark = pytest.mark.mpi

WORLD = MPI.COMM_WORLD
LAST = WORLD.rank == WORLD.size - 1


def test_one_ranks_error_reaches_all():
    with pytest.raises(InputError, match="only here"), together(WORLD):
        if LAST:
            raise InputError("only here")


def test_an_error_that_cannot_be_pickled_reaches_all():
    class Local(Exception):
        pass

    with pytest.raises(Local if LAST else RuntimeError, match="only here"), together(WORLD):
        if LAST:
            raise Local("only here")


def test_the_roots_result_or_error_reaches_all(tmp_path):
    assert on_root(WORLD, lambda: WORLD.rank + 7) == 7
    with pytest.raises(FileNotFoundError):
        on_root(WORLD, (tmp_path / "absent").read_text)


def test_reductions_allow_ranks_with_nothing():
    values = np.array([-3.0, -2.0] if LAST else [])
    assert (total(WORLD, values), largest(WORLD, values)) == (-5, -2)
    assert largest(WORLD, []) == -np.inf
