"""The clock behind `seconds`, and names for PETSc's `-log_view`."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from petsc4py import PETSc

_paused_seconds = 0.0
_paused = False


@contextmanager
def off_the_clock(name: str) -> Iterator[None]:
    """Leave a block, such as compilation or output, out of every running `Clock`."""
    global _paused, _paused_seconds
    if _paused:
        yield
        return
    _paused, start = True, time.perf_counter()
    try:
        with stage(name):
            yield
    finally:
        _paused = False
        _paused_seconds += time.perf_counter() - start


class Clock:
    """Wall time without the blocks that are off the clock."""

    def __init__(self, offset: float = 0.0) -> None:
        self._origin = time.perf_counter() - _paused_seconds - offset

    def read(self) -> float:
        return time.perf_counter() - _paused_seconds - self._origin


@cache
def _stage(name: str) -> PETSc.LogStage:
    return PETSc.Log.Stage(name)


@cache
def _event(name: str) -> PETSc.LogEvent:
    return PETSc.Log.Event(name)


@contextmanager
def stage(name: str) -> Iterator[None]:
    """A section of `-log_view`."""
    with _stage(name):
        yield


@contextmanager
def event(name: str) -> Iterator[None]:
    """A row of `-log_view`. Also a decorator."""
    with _event(name):
        yield
