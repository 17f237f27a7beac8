"""Renders load steps with PyVista, all with one camera and one colour scale."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
from PIL import Image

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.fem import lagrange
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.plate.obstacles import Obstacle, SignedDistance
from dolfinx_isometry.plate.values import check_degrees, finite, positive
from dolfinx_isometry.plotting import camera, graphics, marks
from dolfinx_isometry.plotting.colours import Quantity, colour_scale
from dolfinx_isometry.plotting.mirrors import Mirrors
from dolfinx_isometry.plotting.obstacles import Patch, patch
from dolfinx_isometry.plotting.sources import Directory, Solutions, Step
from dolfinx_isometry.plotting.state import State
from dolfinx_isometry.plotting.surface import weld
from dolfinx_isometry.results.nodes import subdivision

if TYPE_CHECKING:
    import pyvista

_SUPERSAMPLING = 2
# Colours are linear in a triangle, which is then about ten pixels wide.
_FEWEST_TRIANGLES = 10_000
# Of the diagonal at rest: a displacement too small to see, and the most it is magnified to.
_INVISIBLE, _MAGNIFIED = 0.01, 0.1
# A mode's largest displacement, likewise.
_MODE = 0.06
_INK, _FRONT, _BACK, _OBSTACLE = "#20242b", "#f0b554", "#6fa3d0", "#d3d6db"
# Key, fill and head light: right, up and towards the viewer, and intensity.
_LIGHTS = (((-0.45, 0.8, 0.6), 0.62), ((0.8, -0.1, 0.5), 0.2), ((0, 0, 1), 0.22))


@dataclass(frozen=True)
class Style:
    """The options of `plot`, checked."""

    field: str | None = "displacement"
    component: str | int | None = None
    limits: tuple[float, float] | None = None
    colormap: str | None = None
    edges: bool = False
    obstacles: Sequence[Obstacle] | None = None
    view: tuple[float, float] | None = None
    width: int = 1400
    marks: bool = True
    magnify: float | None = None
    peak: bool | None = None
    mirror: bool = False
    unit: str | None = None
    unit_size: float = 1.0
    mode: str | None = None
    rest: bool = False

    def __post_init__(self) -> None:
        if self.mode is not None:
            if not re.fullmatch(r"(buckling|vibration)_mode_\d+", str(self.mode)):
                raise InputError(
                    f'mode must be like "buckling_mode_1" or "vibration_mode_2", not {self.mode!r}'
                )
            if self.field == "displacement":
                object.__setattr__(self, "field", self.mode)
        if self.rest and (self.mode or self.magnify):
            raise InputError("the sheet at rest has no mode, and cannot be magnified")
        positive("unit_size", self.unit_size)
        if self.magnify is not None:
            positive("magnify", self.magnify)
        if self.unit is not None and not isinstance(self.unit, str):
            raise InputError(f'unit must be a name such as "MPa", not {self.unit!r}')
        if self.unit_size != 1 and not self.unit:
            raise InputError("a unit's size needs the unit's name, for the colour bar")
        if self.limits is not None:
            low, high = finite("limits", self.limits, (2,))
            if low >= high:
                raise InputError(f"limits must be a low value and a higher one, not {self.limits}")
            object.__setattr__(self, "limits", (low, high))
        if self.view is not None:
            check_degrees("view (azimuth and elevation)", self.view, (2,))
        if not isinstance(self.width, int | np.integer) or not 200 <= self.width <= 6000:
            raise InputError(f"width must be from 200 to 6000 pixels, not {self.width!r}")
        bodies = () if self.obstacles is None else self.obstacles
        if not isinstance(bodies, Sequence) or not all(isinstance(b, Obstacle) for b in bodies):
            raise InputError(f"obstacles must be a list such as plate.obstacles, not {bodies!r}")


class Scene:
    """Some steps, with a camera, a colour scale and obstacles that suit them all."""

    def __init__(self, steps: list[Step], style: Style, results: Solutions | Directory) -> None:
        self.steps = steps
        self._style = style
        two_sided = style.field in (None, "side")
        self._quantity = None if two_sided else Quantity(style.field or "", style.component)
        last = cache(results.steps()[-1].state)
        flat = marks.at_rest(results.marks() if style.marks or style.mirror else [], last)
        self._mirrors = Mirrors(flat, last()) if style.mirror else None
        if self._mirrors:
            flat = self._mirrors.marks(flat)
        self._marks = flat if style.marks else []
        obstacles = results.obstacles() if style.obstacles is None else style.obstacles
        self.mode_caption = self._mode_caption(steps[-1], style.mode) if style.mode else None
        if style.rest or style.mode:
            # A mode of buckling is that of the unloaded sheet.
            self.magnification = float(not style.rest and "vibration" in str(style.mode))
        else:
            # A magnified sheet could seem to go through its obstacles.
            self.magnification = style.magnify or (1.0 if obstacles else self._visible_factor())
        with_peak = style.field == "von_mises" if style.peak is None else style.peak
        self.peaks: list[tuple[Array, str]] = []
        clouds, drawn, low, high = [], [], np.inf, -np.inf
        for step in steps:
            state, shape = self._states(step)
            few_cells = len(state.flat) <= 2000
            clouds.append(_thin_out(weld(shape, 6 if few_cells else 1).points))
            drawn += marks.drawings(self._marks, shape)
            if self._quantity:
                values = self._quantity.values(
                    state, lagrange.vtk_nodes(6 if few_cells else state.degree)
                )
                values = values[np.isfinite(values)] / style.unit_size
                low, high = values.min(initial=low), values.max(initial=high)
            if with_peak:
                self.peaks.append(self._peak(step, shape))
        unit = f" ({style.unit})" if style.unit else ""
        self.label = self._quantity.label(state) + unit if self._quantity else None
        self.legend = dict(marks.LOOKS[drawing.kind] for drawing in drawn)
        if style.field == "side":
            self.legend = {"positive side": _FRONT, "negative side": _BACK, **self.legend}
        self.scale = colour_scale(low, high, style.limits, style.colormap)
        points = np.concatenate(clouds)
        if any(isinstance(obstacle, SignedDistance) for obstacle in obstacles):
            warnings.warn("an obstacle given by a signed distance is not drawn", stacklevel=2)
        self._patches: list[list[Patch]] = [[] for _ in steps]
        for index, obstacle in enumerate(obstacles):
            if obstacle is not None and not isinstance(obstacle, SignedDistance):
                moves = [self._move(step, index, obstacles) for step in steps]
                near = np.concatenate([c - move for c, move in zip(clouds, moves, strict=True)])
                part = patch(obstacle, near)
                for parts, move in zip(self._patches, moves, strict=True):
                    parts.append(replace(part, grid=part.grid + move))
        axes = camera.best_axes(clouds[-1]) if style.view is None else camera.view_axes(*style.view)
        grids = [part.grid.reshape(-1, 3) for parts in self._patches for part in parts]
        tips = [ends for drawing in drawn for ends in drawing.ends(axes[2])]
        self.camera = camera.frame(np.concatenate([points, *grids, *tips]), axes)

    def render(self, width: int) -> Iterator[Image.Image]:
        """A picture of each step, this many pixels wide."""
        size = self.camera.pixels(width)
        with graphics.window((size[0] * _SUPERSAMPLING, size[1] * _SUPERSAMPLING)) as plotter:
            self._set_stage(plotter)
            for step, patches in zip(self.steps, self._patches, strict=True):
                (state, shape), line_width = self._states(step), max(1.5, width / 450)
                actors = self._add_sheet(plotter, state, shape, line_width)
                for part in patches:
                    actors += self._add_obstacle(plotter, part)
                for drawing in marks.drawings(self._marks, shape):
                    actors += self._add_mark(plotter, drawing, line_width)
                plotter.camera.parallel_scale = self.camera.extent[1] / self.camera.extent.max() / 2
                plotter.camera.clipping_range = (1, 3)
                plotter.render()
                pixels = np.asarray(plotter.screenshot(return_img=True))
                yield Image.fromarray(pixels).resize(size, Image.Resampling.LANCZOS)
                plotter.remove_actor(actors, reset_camera=False, render=False)

    def _whole(self, step: Step) -> State:
        return self._mirrors.whole(step.state()) if self._mirrors else step.state()

    def _states(self, step: Step) -> tuple[State, State]:
        """A step as it is, which gives the colours, and magnified, which gives the shape."""
        state = self._whole(step)
        extra = (self.magnification - 1) * (state.deformed - state.flat)
        if self._style.mode:
            mode = state.node_fields[self._style.mode]
            size = (self._style.magnify or 1) * np.linalg.norm(np.ptp(state.flat, axis=(0, 1)))
            extra += _MODE * size * mode / (np.linalg.norm(mode, axis=2).max() or 1)
        return state, replace(state, deformed=state.deformed + extra)

    def _mode_caption(self, step: Step, mode: str) -> str:
        """Its name, with its load factor or its frequency."""
        stored = [name for name in step.state().node_fields if "_mode_" in name]
        if mode not in stored:
            choice = f"choose from {', '.join(stored)}" if stored else "ask for it under [modes]"
            raise InputError(f"the step at t = {step.t:.4g} has no {mode}; {choice}")
        kind, _, number = mode.split("_")
        key, name = (
            ("buckling_factors", "t") if kind == "buckling" else ("frequencies", "frequency")
        )
        values = (step.record.get(key) or [])[int(number) - 1 : int(number)]
        words = [f"{kind} mode {number}", *(f"{name} = {value:.5g}" for value in values)]
        return ", ".join(words + ["not converged"] * (not step.converged))

    def _move(self, step: Step, index: int, obstacles: Sequence[Obstacle | None]) -> Array:
        """How far an obstacle has moved. One that the caller adds stays where it is."""
        moves = step.record.get("obstacle_displacements") or []
        given = self._style.obstacles
        if len(moves) != len(obstacles) or (given and not np.any(given[index].displacement)):
            return np.zeros(3)
        return self.magnification * finite("obstacle_displacements", moves[index], (3,))

    def _visible_factor(self) -> float:
        """1, or the round factor that brings the largest displacement into view."""
        largest = 0.0
        for step in reversed(self.steps):
            state = self._whole(step)
            size = np.linalg.norm(np.ptp(state.flat, axis=(0, 1)))
            largest = max(largest, np.linalg.norm(state.deformed - state.flat, axis=2).max())
            if largest >= _INVISIBLE * size:
                return 1.0
        # Positions have 16 digits, and their rounding is not worth seeing.
        if not largest > 1e-13 * np.abs(state.flat).max():
            return 1.0
        most = _MAGNIFIED * size / largest
        decade = 10 ** np.floor(np.log10(most))
        return float(decade * (5 if most >= 5 * decade else 2 if most >= 2 * decade else 1))

    def _peak(self, step: Step, shape: State) -> tuple[Array, str]:
        """Where the largest stress is drawn, and its caption."""
        stress, at = step.record.get("max_stress"), step.record.get("max_stress_at")
        if stress is None or at is None:
            solved = step.state()
            nodal = "von_mises" in solved.node_fields
            weights = lagrange.vtk_nodes(solved.degree) if nodal else np.full((1, 3), 1 / 3)
            values = np.nan_to_num(Quantity("von_mises", None).values(solved, weights))
            cell, point = np.unravel_index(values.argmax(), values.shape)
            stress = values[cell, point]
            at = solved.flat[cell, point] if nodal else solved.flat[cell, :3].mean(axis=0)
        words = f"{stress:.4g}"
        if self._style.field == "von_mises" and self._style.unit:
            words = f"{stress / self._style.unit_size:.4g} {self._style.unit}"
        return marks.place(shape, finite("max_stress_at", at, (3,))), f"peak stress {words}"

    def _in_view(self, points: Array) -> Array:
        """Camera coordinates of order 1, since OpenGL's single precision fails on far sheets."""
        return (points - self.camera.centre) @ self.camera.axes.T / self.camera.extent.max()

    def _set_stage(self, plotter: pyvista.Plotter) -> None:
        import pyvista

        plotter.disable_anti_aliasing()
        for position, intensity in _LIGHTS:
            plotter.add_light(pyvista.Light(position=position, intensity=intensity))
        plotter.camera_position = [(0, 0, 2), (0, 0, 0), (0, 1, 0)]
        plotter.enable_parallel_projection()

    def _add_obstacle(self, plotter: pyvista.Plotter, part: Patch) -> list[Any]:
        import pyvista

        grid = pyvista.StructuredGrid(*self._in_view(part.grid).transpose(2, 0, 1))
        in_the_way = part.facing @ self.camera.axes[2] < 0
        solid = {"opacity": 0.22 if in_the_way else 1.0, "smooth_shading": True, "render": False}
        actors = [plotter.add_mesh(grid, color=_OBSTACLE, ambient=0.58, diffuse=0.5, **solid)]
        if len(part.grid) == 2:
            corners = self._in_view(part.grid[[0, 0, 1, 1, 0], [0, 1, 1, 0, 0]])
            rim = pyvista.lines_from_points(corners)
            actors.append(plotter.add_mesh(rim, color="#9aa0a8", line_width=2, render=False))
        return actors

    def _add_sheet(
        self, plotter: pyvista.Plotter, state: State, shape: State, line_width: float
    ) -> list[Any]:
        import pyvista

        surface = weld(shape, fewest_triangles=_FEWEST_TRIANGLES)
        points = self._in_view(surface.points)
        mesh = pyvista.PolyData.from_regular_faces(points, surface.triangles)
        mesh.compute_normals(cell_normals=False, consistent_normals=False, inplace=True)
        points = points + _spiral(surface.flat)[:, None] * mesh.point_data["Normals"]
        mesh.points = points
        # Shading must not round off a crease.
        mesh = mesh.compute_normals(
            cell_normals=False, consistent_normals=False, split_vertices=True, feature_angle=30
        )
        paint: dict[str, Any] = {"color": _FRONT}
        if self._quantity:
            values = self._quantity.values(state, lagrange.vtk_nodes(surface.subdivisions))
            # Each triangle gets its own corners, since a field may jump from cell to cell.
            corners = mesh.regular_faces.ravel()
            normals = mesh.point_data["Normals"][corners]
            apart = np.arange(len(corners)).reshape(-1, 3)
            mesh = pyvista.PolyData.from_regular_faces(mesh.points[corners], apart)
            mesh.point_data.active_normals = normals
            values = values[:, subdivision(surface.subdivisions)[0]].ravel()
            mesh.point_data["colour"] = np.asarray(self.scale.norm(values / self._style.unit_size))
            paint = {"scalars": "colour", "cmap": self.scale.cmap, "clim": (0, 1)}
        finish = {"ambient": 0.42, "diffuse": 0.68, "specular": 0.18, "specular_power": 25}
        sheet = plotter.add_mesh(mesh, show_scalar_bar=False, render=False, **paint, **finish)
        sheet.prop.interpolation = "phong"
        if not self._quantity:
            sheet.backface_prop.color = _BACK
        actors = [sheet]
        # Lines sit a little nearer the viewer than the surface, which would half hide them.
        lifted = points + (0, 0, 1.2e-3)
        lines = [(surface.edges[surface.boundary], line_width, 1.0)]
        if self._style.edges:
            lines.append((surface.edges[~surface.boundary], 0.6 * line_width, 0.7))
        for paths, thickness, opacity in lines:
            if len(paths):
                pen = {"color": _INK, "line_width": thickness, "opacity": opacity}
                wires = _wires(lifted, paths)
                actors.append(plotter.add_mesh(wires, lighting=False, render=False, **pen))
        return actors

    def _add_mark(
        self, plotter: pyvista.Plotter, drawing: marks.Drawing, line_width: float
    ) -> list[Any]:
        import pyvista

        # Solids, unlike lines, show on both faces of the sheet.
        pixel = self.camera.extent[0] / self.camera.extent.max() / plotter.window_size[0]
        radius = 1.6 * line_width * pixel
        points, heads = map(self._in_view, drawing.ends(self.camera.axes[2]))
        solids = []
        if len(drawing.lines):
            wires = _wires(
                self._in_view(drawing.lines.reshape(-1, 3)),
                np.arange(drawing.lines[..., 0].size).reshape(drawing.lines.shape[:2]),
            )
            solids.append(wires.tube(radius=radius, n_sides=10))
        if len(points) and drawing.arrows is None:
            ball = pyvista.Sphere(radius=3 * radius)
            solids.append(pyvista.PolyData(points).glyph(orient=False, scale=False, geom=ball))
        elif len(points):
            tails = pyvista.PolyData(points)
            tails["arrows"] = heads - points
            arrow = pyvista.Arrow(tip_length=0.3, tip_radius=0.09, shaft_radius=0.028)
            solids.append(tails.glyph(orient="arrows", scale="arrows", geom=arrow))
        paint = {"color": marks.LOOKS[drawing.kind][1], "ambient": 0.6, "diffuse": 0.45}
        return [plotter.add_mesh(solid, render=False, **paint) for solid in solids]


def _wires(points: Array, paths: Array) -> pyvista.PolyData:
    import pyvista

    return pyvista.PolyData(points, lines=np.insert(paths, 0, paths.shape[1], axis=1).ravel())


def _spiral(flat: Array) -> Array:
    """A shift of a pixel or two along the normal, which parts the coinciding turns of a roll."""
    along = flat[:, np.ptp(flat, axis=0).argmax()]
    return 3e-3 * ((along - along.min()) / np.ptp(along) - 0.5)


def _thin_out(points: Array) -> Array:
    """A few thousand of the points, with those that are outermost in many directions."""
    views = [camera.view_axes(a, e)[2] for a in range(0, 360, 15) for e in range(-90, 91, 30)]
    outermost = [(points @ direction).argmax() for direction in views]
    return np.concatenate([points[outermost], points[:: 1 + len(points) // 4000]])
