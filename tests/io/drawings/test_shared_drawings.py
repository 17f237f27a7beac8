"""Other people's drawings, against the areas and lengths that Shapely gives."""

import pytest
from drawn import area, length

from dolfinx_isometry import InputError, read_drawing

AREAS = {
    "simulator_simpleVertex.svg": (4_214_604, {"mountain": 3079, "valley": 1026}),
    "simulator_cubeunwrapping.svg": (2_008_552, {"mountain 90": 5 * 578.57}),
    "simulator_waterbombBase.svg": (4_064_256, {"mountain": 5702, "valley": 4032}),
    "simulator_miura-ori.svg": (1_148_160, {"mountain": 11_775, "valley": 12_978}),
    "simulator_hypar.svg": (746_496, {}),
    "simulator_honeycombKiri.svg": (715_392, {"cut": 2 * 6732}),
    "simulator_curvedPleatSimple.svg": (68_330, {}),
    "fold_diagonal-cp.fold": (1, {"valley 180": 2**0.5}),
    "trimesh_wrench.dxf": (1.667, {}),
    "trimesh_1002_tray_bottom.DXF": (169.82, {}),
    "trimesh_uc.r12b.dxf": (1, {}),
    "trimesh_insert.dxf": (54_075, {}),
    "trimesh_sliding-base.dxf": (172.17, {}),
    "trimesh_broken_loop.dxf": (8, {}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", AREAS)
def test_areas_and_lengths(shared_files, name):
    sheet, (expected, lengths) = read_drawing(shared_files / "drawings" / name), AREAS[name]
    assert area(sheet) == pytest.approx(expected, rel=1e-3)
    found = {group: length(sheet, group, group != "cut") for group in lengths}
    assert found == pytest.approx(lengths, rel=1e-3)


@pytest.mark.parametrize("name", ["fold_simple.fold", "fold_box.fold"])
def test_folded_forms_are_refused_by_name(shared_files, name):
    with pytest.raises(InputError, match="folded form"):
        read_drawing(shared_files / "drawings" / name)
