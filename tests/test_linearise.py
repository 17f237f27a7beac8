"""`linearise`: its residual and tangent, against statics and Euler's column."""

from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
from dolfinx import fem
from plates import MODELS, PAPER, cantilever, made_of, strip
from scipy.sparse import csr_array
from sheets import unstructured

from dolfinx_isometry import EdgeLoad, InputError, Plane, linearise, load, solve

pytestmark = [pytest.mark.mpi, MODELS]
STIFFNESS = 3.0


def loaded(extensible, force=(0, 0.1, 1.0), **data):
    material = made_of(extensible, 0.05, bending_stiffness=STIFFNESS)
    sheet = unstructured((0, 0), (2, 1), 30)
    return cantilever(sheet, material=material, force=force, **data)


@contextmanager
def linearised(plate, solution):
    found = linearise(plate, solution)
    yield found
    found.destroy()


def dense(matrix):
    """The whole of a small matrix, on every rank."""
    shape = matrix.getLocalSize()[0], matrix.getSize()[1]
    own = csr_array(matrix.getValuesCSR()[::-1], shape=shape).toarray()
    return np.vstack(matrix.comm.tompi4py().allgather(own))


def whole(vector):
    return np.concatenate(vector.comm.tompi4py().allgather(vector.array_r.copy()))


def newton_decrement(plate, solution):
    """r·K⁻¹r, which is twice the energy that one Newton step would gain."""
    with linearised(plate, solution) as found:
        residual, tangent = whole(found.residual), dense(found.tangent)
    return residual @ np.linalg.solve(tangent, residual)


def test_the_objects_are_dolfinxs_and_fit_together(extensible):
    plate = loaded(extensible)
    solution = solve(plate)
    with linearised(plate, solution) as found:
        dofs = found.spaces["step"].dofmap
        assert found.residual.getLocalSize() == dofs.index_map.size_local * dofs.index_map_bs
        assert found.tangent.getSizes() == (found.residual.getSizes(),) * 2
        assert found.state.function_space is found.spaces["state"]
        assert found.spaces["state"].mesh is plate.sheet.mesh
        assert all(isinstance(form, fem.Form) for form in found.forms.values())
        assert {form.rank for form in found.forms.values()} == {0, 1, 2}
        displacement = found.state.sub(0).collapse() if extensible else found.state
        top = plate.sheet.mesh.comm.allreduce(displacement.x.array[2::3].max(initial=0), op=max)
        assert top == pytest.approx(solution.bounds[1][2], rel=1e-3)
        tangent = dense(found.tangent)
    assert np.abs(tangent - tangent.T).max() <= 1e-12 * np.abs(tangent).max()
    assert np.linalg.eigvalsh(tangent)[0] > 0


@pytest.mark.parametrize(
    ("data", "options"),
    [
        ({}, {}),
        ({}, {"steps": [0.6]}),
        ({"pressure": 0.5, "edge_loads": [EdgeLoad("right", moment=0.4)]}, {}),
    ],
    ids=["force", "part of the load", "loads that follow"],
)
def test_the_residual_is_zero_at_a_solution_alone(extensible, data, options):
    plate = loaded(extensible, **data)
    solution = solve(plate, tolerance=1e-6, **options)
    assert solution.converged
    assert abs(newton_decrement(plate, solution)) < 1e-10 * abs(solution.energy)
    assert newton_decrement(replace(plate, force=(0, 0.1, 1.1)), solution) > 1e-4 * abs(
        solution.energy
    )


def test_the_tangent_gives_the_energys_second_difference_by_the_load(extensible):
    """With a force of (1 + e)f, the residual is −e·f, and d²E/de² = −f·K⁻¹f."""
    plate, e = loaded(extensible), 0.01
    options = {"tolerance": 1e-6} | ({} if extensible else {"penalty": PAPER})
    plates = [replace(plate, force=np.multiply(plate.force, 1 + k * e)) for k in (-1, 0, 1)]
    less, middle, more = (solve(each, **options) for each in plates)
    difference = less.energy - 2 * middle.energy + more.energy
    assert newton_decrement(plates[2], middle) == pytest.approx(-difference, rel=1e-4)


@pytest.mark.parametrize(("share", "negative"), [(0.98, 0), (1.02, 1)])
def test_the_tangent_of_a_column_turns_indefinite_at_eulers_load(extensible, share, negative):
    """A flat sheet's stress is in proportion to the push, so two tangents give any other."""
    euler, tangents = np.pi**2 * STIFFNESS / (4 * 4**2), []
    material = made_of(extensible, 0.05, bending_stiffness=STIFFNESS)
    sheet = strip((8, 1))
    for part in (0.25, 0.5):
        push = EdgeLoad("right", force=(-part * euler, 0, 0))
        plate = cantilever(sheet, material=material, force=(0, 0, 0), edge_loads=[push])
        solution = solve(plate, **({} if extensible else {"penalty": PAPER}))
        with linearised(plate, solution) as found:
            tangents.append(dense(found.tangent))
    tangent = tangents[0] + (share - 0.25) / 0.25 * (tangents[1] - tangents[0])
    assert (np.linalg.eigvalsh(tangent) < 0).sum() == negative


def test_a_loaded_result_gives_the_same(extensible, shared_tmp_path):
    plate = loaded(extensible)
    (solution := solve(plate)).save(shared_tmp_path)
    other = replace(plate, force=(0, 0, 0))
    again = newton_decrement(other, load(shared_tmp_path, sheet=plate.sheet))
    assert again == pytest.approx(newton_decrement(other, solution), rel=1e-7)


def test_obstacles_are_left_out(extensible):
    plate = loaded(extensible, obstacles=[Plane((0, 0, 0.2), (0, 0, -1))])
    solution = solve(plate)
    without = newton_decrement(replace(plate, obstacles=[]), solution)
    assert newton_decrement(plate, solution) == pytest.approx(without, rel=1e-7)


def test_what_is_no_solution_of_the_plate_is_refused(extensible):
    plate = loaded(extensible)
    with pytest.raises(InputError, match="Solution"):
        linearise(plate, "results")
    with pytest.raises(InputError, match="another sheet"):
        linearise(plate, solve(replace(plate, sheet=strip((4, 1)), force=(0, 0, 0.01))))


def test_a_free_sheets_tangent_has_no_force_for_a_translation(extensible):
    plate = loaded(extensible, force=(0, 0, 0), supports=[], pressure=lambda x: 1e-3 * x[0] * 0)
    with linearised(plate, solve(plate)) as found:
        values = np.abs(np.linalg.eigvalsh(dense(found.tangent)))
    assert np.count_nonzero(values < 1e-13 * values.max()) == 6
