"""The gradient flow on the paper's square, with Bonito, Nochetto and Ntogkas's penalties."""

from harness import STRONG, WEAK, header, row

from dolfinx_isometry import Clamp, Plate, rectangle, solve

header("f", "Cells", "Energy", "Defect", "Iterations")
for load, n in ((WEAK, 10), (WEAK, 20), (WEAK, 40), (STRONG, 10)):
    sheet = rectangle((0, 0), (4, 4), cells=(n, n))
    plate = Plate(sheet, supports=[Clamp(["left", "bottom"])], force=(0, 0, load))
    found = solve(plate, method="gradient-flow", penalty=(5000, 1100), step=4 / n, stop="energy")
    row(load, found.cells, found.energy, found.defect, found.iterations)
