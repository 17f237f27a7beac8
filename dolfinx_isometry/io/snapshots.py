"""Snapshots on disk, written by any number of ranks and read by any other.

A snapshot is a sharded store. Each rank's piece is a NumPy file of its cells' records.
A snapshot on a refined mesh keeps that sheet in a folder of its own, which the index names too.
Lists of the record that only grow may be in a `Log`, of which the index names so many bytes.
"""

import io
import json
import shutil
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from dolfinx_isometry.errors import InputError, OutputError
from dolfinx_isometry.io.files import append_file, read_json, reading, remove, writing
from dolfinx_isometry.io.meshes.stored import read_sheet, write_sheet
from dolfinx_isometry.io.shards import json_bytes, new_token, write_shards
from dolfinx_isometry.parallel import Array, on_root, together
from dolfinx_isometry.records import FORMAT, Snapshot
from dolfinx_isometry.sheet import Sheet, cell_ids, fingerprint
from dolfinx_isometry.sheet.meshes.former import take_place

INDEX = "index.json"
_INDEX_KEYS = {"mesh", "first_mesh", "sheet", "pieces", "checksum", "record"}
_ID = "cell_id"


class Log:
    """A file beside an index, with a line of JSON for each addition to the record's lists."""

    def __init__(self, folder: Path, comm: MPI.Comm) -> None:
        self._path, self._comm = folder / f"{new_token(comm)}.jsonl", comm

    def add(self, **lists: list[Any]) -> dict[str, Any]:
        """Extend these lists, and return the label `log` for the next index. Collective."""

        def append() -> int:
            with writing(self._path):
                self._path.parent.mkdir(exist_ok=True)
                self._path.touch()
            return append_file(self._path, json_bytes(lists) + b"\n")

        return {"file": self._path.name, "bytes": on_root(self._comm, append)}


def write_snapshot(folder: Path, first: Sheet, snapshot: Snapshot, **labels: Any) -> None:
    """Replace the snapshot in `folder`. Collective.

    Args:
        folder: It is made if it is missing.
        first: The plate's own sheet, which whoever reads the snapshot has already.
        snapshot: On that sheet, or on one refined from it.
        **labels: They go into the index.
    """
    sheet = snapshot.sheet or first
    comm = sheet.mesh.comm
    layout = [(name, "<f8", values.shape[1:]) for name, values in snapshot.cells.items()]
    ids = cell_ids(sheet)
    rows = np.empty(len(ids), dtype=[(_ID, "<i8"), *layout])
    for name, values in {_ID: ids, **snapshot.cells}.items():
        rows[name] = values
    mesh = fingerprint(sheet)
    first_mesh = mesh if sheet is first else fingerprint(first)
    own_sheet = None if mesh == first_mesh else f"sheet-{new_token(comm)}"
    index = {
        "format": FORMAT,
        "mesh": mesh,
        "first_mesh": first_mesh,
        "sheet": own_sheet,
        "pieces": comm.allgather(len(rows)),
        "checksum": _checksum(comm, rows),
        **labels,
        "record": snapshot.record,
    }

    def tidy() -> None:
        log = labels.get("log", {}).get("file")
        remove(old for old in folder.glob("*.jsonl") if old.name != log)
        for old in folder.glob("sheet-*"):
            if old.name != own_sheet:
                shutil.rmtree(old, ignore_errors=True)

    np.save(piece := io.BytesIO(), rows)
    try:
        if own_sheet:
            write_sheet(sheet, folder / own_sheet)
        write_shards(comm, folder / INDEX, index, piece.getvalue(), "*.npy")
    except OutputError:
        if own_sheet and comm.rank == 0:
            shutil.rmtree(folder / own_sheet, ignore_errors=True)
        raise
    on_root(comm, tidy)


def read_index(folder: Path, comm: MPI.Comm) -> dict[str, Any] | None:
    """The index of the snapshot in `folder`, or None if there is none. Collective."""

    def read() -> dict[str, Any] | None:
        with reading(folder):
            if (index := read_json(folder / INDEX)) is None:
                return None
            if index["format"] == 1:  # Its mesh never changed.
                index |= {"first_mesh": index["mesh"], "sheet": None}
            if missing := _INDEX_KEYS - index.keys():
                raise KeyError(*missing)
            if log := index.get("log"):
                content = (folder / Path(log["file"]).name).read_bytes()
                if len(content) < log["bytes"]:
                    raise EOFError(f"{log['file']} is cut short")
                for line in content[: log["bytes"]].splitlines():
                    for key, items in json.loads(line).items():
                        index["record"][key] += items
            return index

    return on_root(comm, read)


def read_snapshot(folder: Path, index: dict[str, Any], sheet: Sheet) -> Snapshot:
    """The snapshot that `index` describes, on this sheet or on its own refinement. Collective."""
    comm, mesh = sheet.mesh.comm, fingerprint(sheet)
    if index["sheet"] and mesh == index["first_mesh"]:
        with reading(folder):
            home = folder / Path(index["sheet"]).name
        first, sheet = sheet, read_sheet(home, comm)
        take_place(sheet, first)
        mesh = fingerprint(sheet)
    if mesh != index["mesh"]:
        raise InputError(f"{folder} belongs to another mesh")
    with together(comm), reading(folder):
        rows = _read_share(folder, index["pieces"], comm)
    if _checksum(comm, rows) != index["checksum"]:
        raise InputError(f"{folder} is damaged: its checksum is wrong")
    rows = _deliver(comm, rows, cell_ids(sheet))
    names = [name for name in rows.dtype.names or () if name != _ID]
    return Snapshot({name: rows[name].copy() for name in names}, index["record"], sheet)


def _checksum(comm: MPI.Comm, rows: Array) -> int:
    """The sum of all 64-bit words, which does not depend on who holds them."""
    return comm.allreduce(int(np.frombuffer(rows.data, "<u8").sum(dtype=np.uint64))) % 2**64


def _read_share(folder: Path, pieces: dict[str, int], comm: MPI.Comm) -> Array:
    """This rank's equal share of all the pieces' rows, whichever cells they are."""
    total = sum(pieces.values())
    start, stop = (total * rank // comm.size for rank in (comm.rank, comm.rank + 1))
    parts: list[Array] = []
    for name, size in pieces.items():
        # The first piece gives the layout to a rank whose share is empty.
        if not parts or (start < size and stop > 0):
            stored = np.load(folder / Path(name).name, mmap_mode="r")
            parts.append(np.array(stored[max(start, 0) : max(stop, 0)]))
        start, stop = start - size, stop - size
    return np.concatenate(parts)


def _deliver(comm: MPI.Comm, rows: Array, wanted: Array) -> Array:
    """The rows with the wanted ids. Rank `id % size` brokers each, so none holds them all."""

    def by_broker(values: Array, ids: Array) -> list[Array]:
        brokers = ids % comm.size
        ends = np.cumsum(np.bincount(brokers, minlength=comm.size))
        return np.split(values[np.argsort(brokers, kind="stable")], ends[:-1])

    held = np.concatenate(comm.alltoall(by_broker(rows, rows[_ID])))
    held = held[np.argsort(held[_ID])]
    requests = comm.alltoall(by_broker(wanted, wanted))
    answers = np.concatenate(comm.alltoall([held[ids // comm.size] for ids in requests]))
    delivered = np.empty_like(answers)
    delivered[np.argsort(wanted % comm.size, kind="stable")] = answers
    return delivered
