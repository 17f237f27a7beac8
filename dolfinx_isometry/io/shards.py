"""A store to which each rank writes one piece, and whose index names the pieces.

The pieces have new names each time, and the index is replaced last. So a job that is killed while
it writes leaves the earlier store whole.
"""

import json
import uuid
from pathlib import Path

from mpi4py import MPI

from dolfinx_isometry.errors import OutputError
from dolfinx_isometry.io.files import remove, replace_file, writing
from dolfinx_isometry.parallel import on_root, together
from dolfinx_isometry.records import Record


def new_token(comm: MPI.Comm) -> str:
    """A part of a file's name that has not been used, the same on every rank."""
    return comm.bcast(uuid.uuid4().hex[:12])


def json_bytes(value: object) -> bytes:
    """JSON in which arrays are lists."""
    return json.dumps(value, default=lambda array: array.tolist()).encode()


def write_shards(comm: MPI.Comm, path: Path, index: Record, piece: bytes, pattern: str) -> None:
    """Write each rank's piece, then the index at `path`, and remove the old pieces. Collective.

    Args:
        index: Its "pieces" lists each rank's number of cells, and is stored by the pieces' names.
        pattern: Those names, with a * for what differs between them.
    """
    token, folder = new_token(comm), path.parent
    names = [pattern.replace("*", f"{token}-{rank}") for rank in range(comm.size)]
    index = index | {"pieces": dict(zip(names, index["pieces"], strict=True))}
    try:
        with together(comm), writing(own := folder / names[comm.rank]):
            folder.mkdir(parents=True, exist_ok=True)
            replace_file(own, piece)
        on_root(comm, lambda: replace_file(path, json_bytes(index)))
    except OutputError:
        remove([own])
        raise
    stale = (each for each in folder.glob(pattern) if each.name not in names)
    on_root(comm, lambda: remove([*stale, *folder.glob(".*.partial")]))
