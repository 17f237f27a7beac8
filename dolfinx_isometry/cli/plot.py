"""`plot DIR`: a picture, an animation, a chart or a surface file from a run's results."""

import argparse
from pathlib import Path

from dolfinx_isometry.cli.console import say
from dolfinx_isometry.errors import InputError

_STYLE = (
    "field",
    "component",
    "limits",
    "colormap",
    "edges",
    "obstacles",
    "marks",
    "view",
    "width",
    "magnify",
    "peak",
    "mirror",
    "unit",
    "unit_size",
    "mode",
    "rest",
)
_FLAGS = {
    "t": "--at",
    "obstacles": "--no-obstacles",
    "marks": "--no-marks",
    "unit_size": "--unit-size",
}
# For each product: its function, its file in DIR, and the options that apply to it.
_PRODUCTS = {
    "picture": ("plot", "deformation.png", ("t", *_STYLE)),
    "snapshots": ("plot_steps", "snapshots.png", ("t", *_STYLE)),
    "animate": ("plot_steps", "deformation.gif", ("t", *_STYLE)),
    "convergence": ("plot_convergence", "convergence.png", ()),
    "reactions": ("plot_reactions", "reactions.png", ("x", "y")),
    "refinement": ("plot_refinement", "refinement.png", ()),
    "surface": ("export_surface", "deformation.stl", ("t", "subdivisions", "mirror")),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("directory", metavar="DIR", type=Path, help="the results of a run")
    parser.add_argument(
        "--output", metavar="FILE", type=Path, help="where to write; the suffix sets the format"
    )
    products = parser.add_argument_group("in place of DIR/deformation.png")
    choice = products.add_mutually_exclusive_group()
    for name, purpose in {
        "snapshots": "several load steps on one page",
        "animate": "an animation of the load path or the motion",
        "convergence": "energy, residual, defect and step against the iteration",
        "reactions": "force against displacement, the supports' moments, or probes against time",
        "refinement": "the error estimate and the energy against the cells",
        "surface": "one welded surface as STL, OBJ or PLY",
    }.items():
        words = f"{purpose} ({_PRODUCTS[name][1]})"
        choice.add_argument(
            f"--{name}", dest="product", action="store_const", const=name, help=words
        )
    add = parser.add_argument_group("what is shown").add_argument
    add("--at", dest="t", metavar="T", type=float, nargs="+", help="the steps' load factors")
    add("--field", metavar="NAME", help="displacement (default), curvature, a field, side or none")
    add("--mode", metavar="NAME", help="draw this as the shape, such as buckling_mode_1")
    add("--rest", action="store_const", const=True, help="draw the sheet at rest")
    add("--component", metavar="C", help="such as x, xy or 1 (default: the field's norm)")
    add("--limits", metavar=("LOW", "HIGH"), type=float, nargs=2, help="ends of the colour bar")
    add("--colormap", metavar="NAME", help="a Matplotlib colour map")
    add("--edges", action="store_const", const=True, help="draw the mesh")
    add("--no-obstacles", dest="obstacles", action="store_const", const=(), help="hide obstacles")
    add(
        "--no-marks",
        dest="marks",
        action="store_const",
        const=False,
        help="hide supports and loads",
    )
    add("--view", metavar=("AZIMUTH", "ELEVATION"), type=float, nargs=2, help="in degrees")
    add("--width", metavar="PIXELS", type=int, help="default: 1400, or 800 for an animation")
    add("--magnify", metavar="FACTOR", type=float, help="default: 1, unless nothing would show")
    add(
        "--peak",
        action=argparse.BooleanOptionalAction,
        help="mark the largest stress (default: with --field von_mises)",
    )
    add("--mirror", action="store_const", const=True, help="draw the whole of a symmetric model")
    add("--unit", metavar="NAME", help="of the colour bar, such as MPa")
    add("--unit-size", metavar="SIZE", type=float, help="that unit in the case's, such as 1e6")
    for flag, words in (
        ("--x", "for --reactions: a column of steps.csv or motion.csv, such as probe_0_z or time"),
        ("--y", "likewise, such as reaction_0_force_z or t; --y=-NAME changes the sign"),
    ):
        add(flag, metavar="COLUMN", action="append", help=words)
    add("--subdivisions", metavar="N", type=int, help="for --surface: pieces per side of a cell")


def execute(arguments: argparse.Namespace) -> int:
    """Write the one file that the arguments ask for."""
    from dolfinx_isometry import plotting

    product = arguments.product or ("reactions" if arguments.x or arguments.y else "picture")
    function, name, applicable = _PRODUCTS[product]
    path = arguments.output or arguments.directory / name
    given = {key: getattr(arguments, key) for key in ("t", "subdivisions", "x", "y", *_STYLE)}
    options = {key: value for key, value in given.items() if value is not None}
    for key in options:
        if key not in applicable:
            what = f"--{product}" if product != "picture" else "a picture"
            raise InputError(f"{_FLAGS.get(key, f'--{key}')} does not apply to {what}")
    if (product == "animate") != (path.suffix.lower() == ".gif"):
        raise InputError(
            f"cannot write {path}: --animate writes a .gif file, and nothing else does"
        )
    if "t" in options and function != "plot_steps":
        if len(options["t"]) > 1:
            raise InputError("--at takes several load factors only with --snapshots or --animate")
        options["t"] = options["t"][0]
    if options.get("field") == "none":
        options["field"] = None
    getattr(plotting, function)(arguments.directory, path, **options)
    say(f"Wrote {path}")
    return 0
