"""A script that reads one file with VTK or meshio, and writes plain arrays as a pickle.

It runs in a process of its own, because on a damaged file VTK may crash, and meshio may never
end. It imports nothing of this package, so that it does not start MPI.
"""

import os
import pickle
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from typing import Any
from warnings import catch_warnings

# With these off, the points stay as the file has them.
_SWITCHES = ("SetMerging", "SetDuplicatePointsForFaceTexture")


def with_pyvista(path: str) -> list[dict[str, Any]]:
    """The unstructured grids in a file. Of a time series, only the first counts."""
    import pyvista

    reader = pyvista.get_reader(path)
    for switch in _SWITCHES:
        getattr(reader.reader, switch, bool)(False)
    # VTK reports what it could not read, and then returns the rest.
    with pyvista.VtkErrorCatcher(send_to_logging=False) as catcher, catch_warnings(action="ignore"):
        data = reader.read()
    if catcher.events:
        first = [*catcher.error_events, *catcher.events][0]
        raise ValueError(re.sub(r"\w+ \(0x\w+\):? ?", "", first.alert))
    return list(_grids(data, ()))


def _grids(data: Any, names: tuple[str, ...]) -> Iterator[dict[str, Any]]:
    import numpy as np
    import pyvista

    if isinstance(data, pyvista.MultiBlock):
        for index, block in enumerate(data):
            yield from _grids(block, (*names, data.get_block_name(index)))
    elif data is not None and data.n_points:
        grid = (
            data if isinstance(data, pyvista.UnstructuredGrid) else data.cast_to_unstructured_grid()
        )
        cells = grid.GetCells()
        yield {
            "names": [name for name in names if name and not re.fullmatch(r"Block-\d+", name)],
            "points": np.array(data.points if data.n_points == grid.n_points else grid.points),
            "types": np.array(grid.celltypes if grid.n_cells else [], dtype=int),
            "sizes": np.diff(pyvista.convert_array(cells.GetOffsetsArray())),
            "nodes": np.array(pyvista.convert_array(cells.GetConnectivityArray())),
        } | {
            kind: {name: np.array(values) for name, values in getattr(grid, kind).items()}
            for kind in ("cell_data", "point_data", "field_data")
        }


def with_meshio(path: str, kind: str) -> dict[str, Any]:
    """The parts of a meshio mesh."""
    import meshio

    mesh = meshio.read(path, kind)
    parts = ("points", "cell_data", "point_data", "field_data", "cell_sets", "point_sets")
    cells = [(block.type, block.data) for block in mesh.cells]
    return {"cells": cells} | {part: getattr(mesh, part) for part in parts}


def _limit(seconds: int, memory: int) -> None:
    import resource

    seconds += int(sum(resource.getrusage(resource.RUSAGE_SELF)[:2])) + 1
    limits = {resource.RLIMIT_CPU: seconds, resource.RLIMIT_DATA: memory, resource.RLIMIT_CORE: 0}
    for kind, most in limits.items():
        # A lower limit that is already in force stays.
        with suppress(ValueError, OSError):
            resource.setrlimit(kind, (most, resource.getrlimit(kind)[1]))


def _main(library: str, seconds: str, memory: str, *arguments: str) -> None:
    output = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    try:
        import_module(library)
        _limit(int(seconds), int(memory))
        result = globals()[f"with_{library}"](*arguments)
    except ImportError as error:
        result = ImportError(str(error))
    except Exception as error:
        result = ValueError(str(error))
    with output:
        pickle.dump(result, output)


if __name__ == "__main__":
    _main(*sys.argv[1:])
