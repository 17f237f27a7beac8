"""Bilayers and contact with default settings, beside exact energies. Also runs under mpirun."""

from harness import header, row

from dolfinx_isometry import Clamp, Material, Plane, Plate, rectangle, solve

ALONG_X, BOTH_WAYS = [[1, 0], [0, 0]], [[1, 0], [0, 1]]


def bilayer(
    size: tuple[float, float], cells: tuple[int, int], curvature: list, held: bool
) -> Plate:
    sheet, supports = rectangle((0, 0), size, cells=cells), [Clamp("left")] if held else []
    return Plate(sheet, material=Material(curvature=curvature), supports=supports)


def under_a_ceiling(across: int, force: float) -> Plate:
    sheet = rectangle((0, 0), (2, 1), cells=(2 * across, across))
    ceiling = Plane((0, 0, 0.2), (0, 0, -1))
    return Plate(sheet, supports=[Clamp("left")], force=(0, 0, force), obstacles=[ceiling])


CASES = [
    ("6×1, Z = diag(1, 0)", bilayer((6, 1), (76, 13), ALONG_X, True), 0.0),
    ("6×1, Z = I", bilayer((6, 1), (76, 13), BOTH_WAYS, True), 3.0),
    ("16×1 helix, free", bilayer((16, 1), (128, 8), [[1, -1.5], [-1.5, 1]], False), 2.0),
    ("10×4, Z = I", bilayer((10, 4), (40, 16), BOTH_WAYS, True), 20.0),
    *((f"Ceiling, f = {force}", under_a_ceiling(across, force), exact)
      for force, exact in ((1, -0.19178), (20, -6.0165)) for across in (6, 12, 22)),
]  # fmt: skip

speaks = CASES[0][1].sheet.mesh.comm.rank == 0
if speaks:
    header("Case", "Cells", "Energy", "Exact", "Iterations", "Factorisations", "Penetration")
for name, plate, exact in CASES:
    found = solve(plate)
    energy = f"{found.energy:.5g}" if found.converged and found.stable else found.reason
    counts = found.iterations, found.factorisations
    if speaks:
        row(name, found.cells, energy, f"{exact:g}", *counts, found.penetration or "")
