"""A store to which each rank writes one piece, and whose index names the pieces.

The pieces have new names each time, and the index is replaced last. So a job that is killed while
it writes leaves the earlier store whole.
"""

import json
import uuid
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

from dolfinx_isometry.errors import OutputError
from dolfinx_isometry.io.files import replace_file, writing
from dolfinx_isometry.parallel import on_root, together


def new_token(comm: MPI.Comm) -> str:
    """A part of a file's name that has not been used, the same on every rank."""
    return comm.bcast(uuid.uuid4().hex[:12])


def json_bytes(value: object) -> bytes:
    """JSON in which arrays are lists."""
    return json.dumps(value, default=lambda array: array.tolist()).encode()


class Shards:
    """One writing of a store. It is collective.

    Args:
        index: The path of the index. The pieces go beside it.
        pattern: The pieces' names, with a * for what differs between them.

    Attributes:
        pieces: The name of each rank's piece, for the index.
    """

    def __init__(self, comm: MPI.Comm, index: Path, pattern: str) -> None:
        self._comm, self._index, self._pattern = comm, index, pattern
        token = new_token(comm)
        self.pieces = [pattern.replace("*", f"{token}-{rank}") for rank in range(comm.size)]

    def write(self, piece: bytes, index: object) -> None:
        """Write this rank's piece and then the index, and remove the earlier pieces."""
        comm, folder = self._comm, self._index.parent
        path = folder / self.pieces[comm.rank]
        try:
            with together(comm), writing(path):
                folder.mkdir(parents=True, exist_ok=True)
                replace_file(path, piece)
            on_root(comm, lambda: replace_file(self._index, json_bytes(index)))
        except OutputError:
            remove([path])
            raise
        stale = (each for each in folder.glob(self._pattern) if each.name not in self.pieces)
        on_root(comm, lambda: remove([*stale, *folder.glob(".*.partial")]))


def remove(paths: Iterable[Path]) -> None:
    """Delete files that are no longer needed, if that can be done."""
    for path in paths:
        with suppress(OSError):
            path.unlink()
