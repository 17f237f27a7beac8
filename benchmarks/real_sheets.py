"""Sheets of real thickness, and their answers from a Koiter plate in NGSolve at order 4."""

import sys
from pathlib import Path

from dolfinx_isometry import Clamp, EdgeLoad, Material, Plate, Sheet, Symmetry

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from sheets import polygon, slit_annulus, unstructured  # noqa: E402

SQUARE = {
    (1.0, 0.04): (-3.32738, 2.16343),
    (1.0, 4e-3): (-2.63048, 2.03442),
    (1.0, 4e-4): (-2.3984, 1.9557),
    (1.0, 4e-5): (-2.2396, 1.8957),
    (0.025, 0.04): (-8.15042e-3, 0.163788),
    (0.025, 4e-3): (-3.56400e-3, 0.097901),
    (0.025, 4e-4): (-2.2886e-3, 0.08735),
    (0.025, 4e-5): (-1.9664e-3, 0.08007),
}
"""The energy and the corner's height, by force and thickness. They are good to four digits."""

SLIT_HEIGHTS = {
    0.1: (4.2634, 5.8593),
    0.2: (6.7085, 9.1410),
    0.5: (10.4401, 13.7400),
    0.8: (12.6040, 16.1636),
    1.0: (13.847, 17.484),
}
"""At the inner and the outer end of the loaded side, by load factor."""
SLIT_ENERGY, BILAYER_ENERGY = -35.290, 2.186


def real(thickness: float, **more: object) -> Material:
    """Of unit bending stiffness."""
    return Material(thickness=thickness, extensible=True, **more)


def square(force: float, thickness: float, sheet: Sheet | int = 400) -> Plate:
    """The paper's square, on a sheet or on about so many unstructured cells."""
    sheet = unstructured((0, 0), (4, 4), sheet) if isinstance(sheet, int) else sheet
    supports = [Clamp(["left", "bottom"])]
    return Plate(sheet, material=real(thickness), supports=supports, force=(0, 0, force))


def half_square(force: float, thickness: float, h: float = 0.3) -> Plate:
    """The half on one side of its mirror line. The default h gives about 200 cells."""
    sheet = polygon([(0, 0), (4, 0), (4, 4)], ["clamp", "free", "mirror"], h)
    supports = [Clamp("clamp"), Symmetry("mirror")]
    return Plate(sheet, material=real(thickness), supports=supports, force=(0, 0, force))


def slit(h: float = 1.05, gap: float = 0.0, extensible: bool = True) -> Plate:
    """The slit annulus of Sze, Liu and Lo (2004). The default h gives about 400 cells."""
    return slit_on(slit_annulus(h, gap, midpoints=True), extensible)


def slit_on(sheet: Sheet, extensible: bool = True) -> Plate:
    """The same on any mesh of it that has the edges "clamped" and "loaded"."""
    material = Material.elastic(
        youngs_modulus=21e6, poisson_ratio=0, thickness=0.03, extensible=extensible
    )
    return Plate(
        sheet,
        material=material,
        supports=[Clamp("clamped")],
        edge_loads=[EdgeLoad("loaded", force=(0, 0, 0.8))],
    )


def bilayer(cells: int = 400) -> Plate:
    """6×1, clamped on a short side. It would rather be a sphere of radius 1."""
    material = real(0.03, curvature=[[1, 0], [0, 1]])
    return Plate(unstructured((0, 0), (6, 1), cells), material=material, supports=[Clamp("left")])
