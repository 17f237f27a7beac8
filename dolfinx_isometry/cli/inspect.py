"""`inspect FILE`: what a mesh, a drawing or a CAD file holds, and whether it can be solved on."""

import argparse
from pathlib import Path

from dolfinx_isometry.cli.console import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the subcommand's arguments."""
    parser.add_argument(
        "mesh",
        metavar="FILE",
        help="a mesh file; an SVG, DXF or FOLD drawing; a STEP, IGES or BREP surface; or a case "
        "file, for its [mesh]",
    )
    parser.add_argument(
        "--output",
        type=Path,
        metavar="PICTURE",
        help="also draw the cells, their sides and the groups of edges, as PNG, JPEG, PDF or SVG",
    )


def execute(arguments: argparse.Namespace) -> int:
    """Print the report, and return the exit status."""
    # Imported here, so that --help works without DOLFINx.
    from mpi4py import MPI

    from dolfinx_isometry.io.meshes import read_mesh
    from dolfinx_isometry.parallel import on_root
    from dolfinx_isometry.sheet.meshes.description import describe

    path, comm = Path(arguments.mesh), MPI.COMM_WORLD
    if path.suffix.lower() == ".toml":
        from dolfinx_isometry.io.case.document import Document
        from dolfinx_isometry.io.case.mesh import build_sheet

        sheet = build_sheet(on_root(comm, lambda: Document.read(path)), comm, None)
    else:
        sheet = read_mesh(arguments.mesh)
    say(describe(sheet))
    if arguments.output is not None:
        from dolfinx_isometry.plotting.rest import draw_sheet

        draw_sheet(sheet, arguments.output)
        say(f"Wrote {arguments.output}")
    return 0
