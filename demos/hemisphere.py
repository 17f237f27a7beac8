"""The pinched hemisphere of Sze, Liu and Lo's benchmarks for shells (2004).

It has radius 10, thickness 0.04, E = 6.825e7, nu = 0.3, and a hole of 18 degrees at its pole. Four
radial forces of 400 t on its equator pull out and push in by turns. A quarter is solved, between
two mirrors, so it has half of each of two forces.

    minimise  E(y) = int (stretching + bending) - sum P.u

It bends almost without stretching, which an element that locks cannot do. The published element
has shear, and is a little softer under the forces.
"""

from common import Table, check, finish, new_parser

from dolfinx_isometry import Material, Pin, Plate, PointLoad, Symmetry, solve, sphere

PULLED, PUSHED = (10, 0, 0), (0, 10, 0)

arguments = new_parser(__doc__, full="an accuracy of 0.1%%, in place of 1%%").parse_args()
table = Table(
    arguments.output,
    cells="5d",
    outwards=".3f",
    published_outwards=".3f",
    inwards=".3f",
    published_inwards=".3f",
)

plate = Plate(
    sphere(10, latitude=(0, 72), longitude=(0, 90), size=2.5),
    material=Material.elastic(
        youngs_modulus=6.825e7, poisson_ratio=0.3, thickness=0.04, extensible=True
    ),
    supports=[Symmetry("left"), Symmetry("right"), Pin(at=PULLED, hold="z")],
    point_loads=[PointLoad(PULLED, force=(200, 0, 0)), PointLoad(PUSHED, force=(0, -200, 0))],
)
solution = solve(plate, accuracy=1e-3 if arguments.full else 1e-2, probes=[PULLED, PUSHED])
check(solution)

pulled, pushed = solution.probes
table.add(solution.cells, pulled[0] - 10, 4.067, 10 - pushed[1], 8.178)
solution.plot(arguments.output / "hemisphere.png", mirror=True)
finish(solution, arguments.output)
