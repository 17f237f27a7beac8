"""The public calls. Each is collective: rank 0 does the work, and all get its result or error."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from PIL.Image import Image

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.parallel import on_root
from dolfinx_isometry.plate.values import count
from dolfinx_isometry.plotting import charts, curves, layout, output
from dolfinx_isometry.plotting.marks import at_rest
from dolfinx_isometry.plotting.mirrors import Mirrors
from dolfinx_isometry.plotting.output import PICTURES, SURFACES, FileName
from dolfinx_isometry.plotting.scene import Scene, Style
from dolfinx_isometry.plotting.sources import Source, Step, open_source, step_at
from dolfinx_isometry.plotting.state import name_of
from dolfinx_isometry.plotting.surface import weld
from dolfinx_isometry.records import SolutionData

_SNAPSHOTS, _MOST_SNAPSHOTS, _FRAMES, _ANIMATION_WIDTH = 6, 36, 100, 800


def plot(
    source: Source,
    path: FileName | None = None,
    *,
    t: float | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
    **style: Any,
) -> Image | None:
    """Draw the deformed sheet, with no need for a display.

    Args:
        source: A solution, a list of them, or a results directory.
        path: A PNG, JPEG, PDF or SVG file to write.
        t: The load factor of the step to draw. By default, the last.
        comm: The ranks that make this call for a directory. A solution brings its own.
        **style: Any of these:

            - field: "displacement" (the default), "curvature", a cell field, "side" or None.
              On a solution it may be a DOLFINx function on `sheet.mesh`, such as a gradient.
            - mode: Such as "buckling_mode_1" or "vibration_mode_2", to draw as the shape.
            - rest: Whether to draw the sheet at rest, in the colours of the step.
            - component: Such as "x", "xy" or 1. By default, the field's norm.
            - limits: The ends of the colour bar.
            - colormap: The name of a Matplotlib colour map.
            - edges: Whether to draw the mesh.
            - marks: Whether to draw supports, creases and loads. By default they are.
            - obstacles: Such as `plate.obstacles`. A directory knows its own.
            - view: Azimuth from +x and elevation, in degrees.
            - width: In pixels.
            - magnify: A factor on the displacements. By default 1, unless nothing would show.
            - peak: Whether to mark the largest stress. By default, if the field is "von_mises".
            - mirror: Whether to add the images of the sheet in its symmetry edges.
            - unit: The name of the colour bar's unit, such as "MPa".
            - unit_size: That unit in the case's units, such as 1e6. By default 1.

    Returns:
        With no path, a Pillow image, which a notebook shows.
    """
    output.suffix(path, PICTURES)
    look, function = _style(style)
    results = open_source(source, comm, function=function)

    def draw() -> Image | None:
        step = step_at(results.steps(), t)
        scene = Scene([step], look, results)
        caption = bool(step.when != "t = 1" or look.mode or step.doubt)
        return output.deliver(layout.snapshots(scene, look.width, caption), path)

    return on_root(results.comm, draw)


def plot_steps(
    source: Source,
    path: FileName | None = None,
    *,
    t: Sequence[float] | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
    **style: Any,
) -> Image | None:
    """Draw a load path with one camera and colour scale: snapshots, or an animation for a GIF.

    Args:
        source: A results directory, or a list of solutions.
        path: A picture file as for `plot`, or a GIF.
        t: The load factors to show. By default 6 snapshots or 100 frames, evenly spread.
        comm: As for `plot`.
        **style: As for `plot`.

    Returns:
        With no path, a Pillow image of the snapshots.
    """
    animated = output.suffix(path, (*PICTURES, ".gif")) == ".gif"
    look, function = _style({"width": _ANIMATION_WIDTH, **style} if animated else style)
    if look.mode:
        raise InputError("a mode belongs to the last step alone, so draw it as one picture")
    if isinstance(source, SolutionData):
        raise InputError(
            "a Solution holds only its last shape; give a results directory, or a list of "
            "solutions collected by an Observer's on_step"
        )
    results = open_source(source, comm, function=function)

    def draw() -> Image | None:
        steps = _choose(results.steps(), t, _FRAMES if animated else _SNAPSHOTS)
        if not animated and len(steps) > _MOST_SNAPSHOTS:
            raise InputError(f"at most {_MOST_SNAPSHOTS} snapshots fit on a page; write a GIF")
        scene = Scene(steps, look, results)
        if path is None or not animated:
            return output.deliver(layout.snapshots(scene, look.width, captions=True), path)
        output.write_animation(layout.frames(scene, look.width), path)
        return None

    return on_root(results.comm, draw)


def plot_convergence(
    source: Source, path: FileName | None = None, *, comm: MPI.Comm = MPI.COMM_WORLD
) -> Image | None:
    """Chart energy, residual, defect and τ against the iteration. Arguments are as for `plot`."""
    output.suffix(path, PICTURES)
    results = open_source(source, comm, with_states=False)
    return on_root(
        results.comm, lambda: output.deliver(charts.convergence(results.history()), path)
    )


def plot_refinement(
    source: Source, path: FileName | None = None, *, comm: MPI.Comm = MPI.COMM_WORLD
) -> Image | None:
    """Chart the error estimate and the energy against the cells. Arguments are as for `plot`."""
    output.suffix(path, PICTURES)
    results = open_source(source, comm, with_states=False)

    def draw() -> Image | None:
        return output.deliver(charts.refinement(results.summary().get("refinements", [])), path)

    return on_root(results.comm, draw)


def plot_reactions(
    source: Source,
    path: FileName | None = None,
    *,
    x: str | Sequence[str] | None = None,
    y: str | Sequence[str] | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Image | None:
    """Chart force against displacement along the path, with what is unstable marked.

    A motion is charted against "time", from the columns of `motion.csv`: by default, its probes.

    Args:
        source: As for `plot`.
        path: As for `plot`.
        x: A column of `steps.csv`, such as "probe_0_displacement_z", or several. A vector's name
            with no axis is its size, and a leading "-" changes the sign.
        y: Likewise, such as "reaction_0_force_z". If only one of the two is given, the other is
            "t". With neither, they are chosen to suit the plate, beside the supports' moments.
        comm: As for `plot`.
    """
    output.suffix(path, PICTURES)
    results = open_source(source, comm, with_states=False)

    def draw() -> Image | None:
        return output.deliver(curves.chart(results.summary(), x, y, results.motion()), path)

    return on_root(results.comm, draw)


def export_surface(
    source: Source,
    path: FileName,
    *,
    t: float | None = None,
    subdivisions: int | None = None,
    mirror: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> None:
    """Write the deformed sheet as one welded surface, with normals on its positive side.

    Args:
        source: As for `plot`.
        path: An STL, OBJ or PLY file.
        t: As for `plot`.
        subdivisions: Pieces for each side of a cell. By default, as many as its curvature needs.
        mirror: As for `plot`.
        comm: As for `plot`.
    """
    if output.suffix(path, SURFACES) is None:
        raise InputError("export_surface needs the path of the file to write")
    pieces = None if subdivisions is None else count("subdivisions", subdivisions)
    results = open_source(source, comm)

    def write() -> None:
        state = step_at(results.steps(), t).state()
        if mirror:
            state = Mirrors(at_rest(results.marks(), lambda: state), state).whole(state)
        output.write_surface(weld(state, pieces), path)

    on_root(results.comm, write)


def _style(options: dict[str, Any]) -> tuple[Style, fem.Function | None]:
    """The checked options, and the function that is the field, if one is."""
    known = [entry.name for entry in fields(Style)]
    for name in options:
        if name not in known:
            raise InputError(f"pictures have no option {name!r}; choose from t, {', '.join(known)}")
    if isinstance(function := options.get("field"), fem.Function):
        return Style(**dict[str, Any](options, field=name_of(function))), function
    return Style(**options), None


def _choose(steps: list[Step], factors: Sequence[float] | None, most: int) -> list[Step]:
    if factors is None:
        shown = min(most, len(steps))
        return [steps[(k + 1) * len(steps) // shown - 1] for k in range(shown)]
    if not isinstance(factors, Sequence | np.ndarray) or not np.size(factors):
        raise InputError(f"t must be a list of load factors, not {factors!r}")
    return [step_at(steps, t) for t in factors]
