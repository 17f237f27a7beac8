"""`inspect MESH`: what a mesh file holds, and whether it can be solved on."""

import argparse

from dolfinx_isometry.cli.console import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the subcommand's arguments."""
    parser.add_argument("mesh", metavar="MESH", help="a Gmsh, XDMF or other mesh file")


def execute(arguments: argparse.Namespace) -> int:
    """Print the report, and return the exit status."""
    # Imported here, so that --help works without DOLFINx.
    from dolfinx_isometry.io.meshes import read_mesh
    from dolfinx_isometry.sheet.description import describe

    say(describe(read_mesh(arguments.mesh)))
    return 0
