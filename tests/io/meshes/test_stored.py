import json

from mpi4py import MPI

import numpy as np
import pytest
from sheets import assert_ghosted, measure, unstructured_arrays

from dolfinx_isometry.errors import InputError, OutputError
from dolfinx_isometry.io.meshes.stored import read_sheet, write_sheet
from dolfinx_isometry.parallel import on_root
from dolfinx_isometry.sheet import cell_ids, fingerprint, from_arrays, rectangle

pytestmark = pytest.mark.mpi
WORLD = MPI.COMM_WORLD
POINTS, TRIANGLES, GROUPS = unstructured_arrays((0, 0), (2, 1), 60)


def make(comm):
    groups = GROUPS | {'a "<壁>"': GROUPS["left"], 7: GROUPS["top"]}
    points = np.pad(POINTS, [(0, 0), (0, 1)], constant_values=0.1)
    return from_arrays(comm, points, TRIANGLES, groups, notes=["A note."])


@pytest.mark.parametrize("reader", [WORLD, MPI.COMM_SELF])
@pytest.mark.parametrize("together", [True, False])
def test_it_reads_back_on_any_ranks(shared_tmp_path, together, reader):
    folder = shared_tmp_path / "new" / "sheet"
    if together:
        write_sheet(make(WORLD), folder)
    else:
        on_root(WORLD, lambda: write_sheet(make(MPI.COMM_SELF), folder))
    sheet = read_sheet(folder, reader)
    ids, geometry = cell_ids(sheet), sheet.mesh.geometry
    assert (geometry.x[geometry.dofmaps[0][: len(ids)], :2] == POINTS[TRIANGLES[ids]]).all()
    assert (sheet.elevation, sheet.notes) == (0.1, ["A note."])
    assert measure(sheet, ['a "<壁>"', 7]) == pytest.approx(3)
    assert_ghosted(sheet, 6)


def test_a_new_sheet_replaces_the_old(shared_tmp_path):
    write_sheet(make(WORLD), shared_tmp_path)
    tiny = rectangle((0, 0), (1, 1), cells=(1, 1), diagonal="left")
    write_sheet(tiny, shared_tmp_path)
    assert fingerprint(read_sheet(shared_tmp_path)) == fingerprint(tiny)
    assert len(list(shared_tmp_path.iterdir())) == 1 + WORLD.size


def edit_index(folder, **changes):
    path = folder / "sheet.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def cut_piece(folder):
    piece = max(folder.glob("*.npz"))
    piece.write_bytes(piece.read_bytes()[:300])


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda folder: edit_index(folder, format=5), "newer version"),
        (lambda folder: edit_index(folder, elevation=3), "not what was written"),
        (lambda folder: edit_index(folder, groups=[]), "not what was written"),
        (lambda folder: edit_index(folder, points={}), "damaged"),
        (lambda folder: (folder / "sheet.json").write_text("{"), "damaged"),
        (lambda folder: (folder / "sheet.json").unlink(), "no stored sheet"),
        (lambda folder: max(folder.glob("*.npz")).unlink(), "missing or damaged"),
        (cut_piece, "missing or damaged"),
    ],
)
def test_damage_is_refused(shared_tmp_path, damage, message):
    write_sheet(make(WORLD), shared_tmp_path)
    on_root(WORLD, lambda: damage(shared_tmp_path))
    with pytest.raises(InputError, match=message):
        read_sheet(shared_tmp_path)


def test_a_failed_write_is_an_error_on_every_rank(shared_tmp_path):
    on_root(WORLD, (shared_tmp_path / "file").touch)
    with pytest.raises(OutputError, match="cannot write"):
        write_sheet(make(WORLD), shared_tmp_path / "file")
