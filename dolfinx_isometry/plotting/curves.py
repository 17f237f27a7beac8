"""Charts of a load path: any column of `steps.csv` or `motion.csv` against any other."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.columns import step_columns
from dolfinx_isometry.parallel import Array
from dolfinx_isometry.plotting.charts import MOST_MARKS, new_figure

Names = str | Sequence[str] | None
_CRITICAL = {"limit": ("limit point", "D"), "bifurcation": ("bifurcation", "X")}
_MARKED = ("unstable", "snap", "limit point", "bifurcation")
# A smaller share of a support's force, or of the sheet's size, is rounding.
_NOTHING = 1e-6


class LoadPath:
    """The converged steps of a run as columns, with its critical points as further rows."""

    def __init__(self, summary: dict[str, Any]) -> None:
        steps = [step for step in summary.get("steps", []) if step.get("converged", True)]
        if not steps:
            raise InputError("the results have no converged step, so there is no path to plot")
        rows = [step_columns(step) for step in steps]
        self._count, self._columns = len(rows), {}
        for name in rows[-1]:
            values = np.array([row.get(name) for row in rows], float)
            if not np.isnan(values).all():
                self._columns[name] = values
        self.size = np.linalg.norm(np.diff(steps[0].get("bounds", np.zeros((2, 3))), axis=0))
        self._unstable = np.array([step.get("stable") is False for step in steps])
        middles = [np.mean(snap) for snap in summary.get("snaps", [])]
        self._after_snaps = sorted({*np.searchsorted(self._columns["t"], middles)} - {0, len(rows)})
        critical = summary.get("critical_points", [])
        self._kinds = np.array([point["kind"] for point in critical])
        extra = [self._between_steps(point) for point in critical]
        for name, values in self._columns.items():
            self._columns[name] = np.append(values, [row[name] for row in extra])

    def follow(self, motion: Sequence[dict[str, float]], names: Sequence[str]) -> None:
        """Take a motion's time steps as the rows, unless only the reported steps have a name."""
        columns = {name: np.array([row[name] for row in motion]) for name in motion[0]}
        reported = self._columns
        columns["t"] = columns["time"] * reported["t"][-1] / (reported["time"][-1] or 1)
        for name in reported:
            if (place := name.replace("_displacement", "")) != name and place in columns:
                columns[name] = columns[place] - (reported[place] - reported[name])[-1]
        for key in (name.removeprefix("-") for name in names):
            if not {key, f"{key}_x"} & columns.keys():
                if {key, f"{key}_x"} & reported.keys():
                    return
                raise InputError(
                    f"there is no column {key!r}; choose from {', '.join(reported | columns)}"
                )
        self._columns, self._count = columns, len(motion)
        self._unstable = np.zeros(len(motion), bool)

    def moving(self) -> list[str]:
        """Each probe's displacement along the axis on which it moves most, or else the energies."""
        moves = np.abs(self.vectors("probe_{}_displacement")).max(axis=1)
        names = [f"probe_{k}_displacement_{'xyz'[each.argmax()]}" for k, each in enumerate(moves)]
        return names or ["kinetic_energy", "stored"]

    def column(self, name: str) -> Array:
        """A column, or a vector's size, with the other sign after a minus."""
        key = name.removeprefix("-")
        sign = 1 if key == name else -1
        if key in self._columns:
            return sign * self._columns[key]
        if f"{key}_x" in self._columns:
            return sign * np.linalg.norm(self.vectors(key)[0], axis=1)
        raise InputError(f"there is no column {name!r}; choose from {', '.join(self._columns)}")

    def vectors(self, pattern: str) -> Array:
        """Those named like "probe_{}", or by one name, as (vectors, rows, 3)."""
        names = dict.fromkeys(pattern.format(k) for k in range(len(self._columns)))
        found = [
            [self._columns[f"{n}_{a}"] for a in "xyz"] for n in names if f"{n}_x" in self._columns
        ]
        return np.reshape(found, (-1, 3, len(self._columns["t"]))).transpose(0, 2, 1)

    def draw(self, axes: Axes, x: Array, y: Array, label: str, index: int) -> None:
        """One curve, with its unstable steps, its snaps and its critical points."""
        points, critical = np.split(np.c_[x, y], [self._count])
        colour, few = f"C{index}", self._count <= MOST_MARKS
        # Dashes let the equal curves of a symmetric plate both show.
        marker, line, size = (("o", "-", 4.5), ("s", "--", 3), ("^", "-.", 3))[index % 3]
        weak = np.flatnonzero(self._unstable[:-1] | self._unstable[1:]) + 1
        broken = np.insert(points, sorted({*weak, *self._after_snaps}), np.nan, axis=0)
        axes.plot(*broken.T, marker + line, color=colour, markersize=size * few, label=label)
        if self._unstable.any():
            axes.plot(*_pieces(points, weak).T, ":", color=colour)
            hollow: dict[str, Any] = {"mfc": "white", "mec": colour, "ms": size if few else 2.5}
            axes.plot(*points[self._unstable].T, marker, label="unstable", **hollow)
        if self._after_snaps:
            axes.plot(*_pieces(points, self._after_snaps).T, "--", color="#d62728", label="snap")
        for kind, (words, symbol) in _CRITICAL.items():
            if kind in self._kinds:
                axes.plot(*critical[self._kinds == kind].T, symbol, color="k", ms=5, label=words)

    def _between_steps(self, point: dict[str, Any]) -> dict[str, float]:
        """A critical point's own t and probes, and the rest from the nearest place on the path."""
        known = {name: v for name, v in step_columns(point).items() if v is not None}
        known = {name: value for name, value in known.items() if name in self._columns}
        path = np.array([self._columns[name] for name in known]).T - list(known.values())
        # The load factor comes first, and the probes' coordinates share a scale.
        spans = np.ptp(path, axis=0)
        spans[1:] = spans[1:].max(initial=0)
        path = path / np.where(spans > 0, spans, 1)
        chords = np.diff(path, axis=0, append=path[-1:])
        shares = (-np.sum(path * chords, axis=1) / (np.sum(chords**2, axis=1) + 1e-300)).clip(0, 1)
        step = np.linalg.norm(path + shares[:, None] * chords, axis=1).argmin()
        row = {
            name: float(np.interp(step + shares[step], np.arange(self._count), values))
            for name, values in self._columns.items()
        }
        for name, value in known.items():
            if (moved := f"{name[:-1]}displacement_{name[-1]}") in row:
                row[moved] += value - row[name]
        return row | known


def chart(
    summary: dict[str, Any],
    x: Names = None,
    y: Names = None,
    motion: Sequence[dict[str, float]] = (),
) -> Figure:
    """The columns y against x. With neither, force against displacement, and the moments."""
    try:
        path = LoadPath(summary)
        if motion:
            path.follow(motion, [str(name) for given in (x, y) for name in np.ravel(given or "t")])
            x, y = (
                x or "time",
                y or ("time" if x not in (None, "time", ["time"]) else path.moving()),
            )
    except InputError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"the summary's steps are damaged: {error!r}") from error
    if x is None and y is None:
        moments = np.linalg.norm(path.vectors("reaction_{}_moment"), axis=2)
        levered = path.size * np.abs(path.vectors("reaction_{}_force")).max(initial=0)
        moments = moments if moments.max(initial=0) > _NOTHING * levered else moments[:0]
        figure, panels = new_figure(1, 1 + bool(len(moments)), 3.4)
        _force_and_displacement(panels[0], path)
        for support, size in enumerate(moments):
            path.draw(panels[1], path.column("t"), size, f"support {support}", support)
            panels[1].set(xlabel="load factor t", ylabel="|moment|")
    else:
        figure, panels = new_figure(1, 1, 5)
        xs, ys = ([str(name) for name in np.ravel(given or "t")] for given in (x, y))
        if len(xs) != len(ys) and min(len(xs), len(ys)) > 1:
            raise InputError("give one column for x or for y, or as many for one as for the other")
        for k in range(max(len(xs), len(ys))):
            names = xs[k % len(xs)], ys[k % len(ys)]
            across, up = map(path.column, names)
            label = _words(names[len(ys) >= len(xs)]) if len(xs + ys) > 2 else "equilibria"
            label = "motion" if motion and len(xs + ys) == 2 else label
            path.draw(panels[0], across, up, label, k)
        panels[0].set(xlabel=", ".join(map(_words, xs)), ylabel=", ".join(map(_words, ys)))
    for axes in panels:
        if x is None and y is None:
            axes.update_datalim([(0, 0)])
            axes.autoscale_view()
        handles, labels = axes.get_legend_handles_labels()
        once = dict(zip(labels[::-1], handles[::-1], strict=True))
        labels = sorted(dict.fromkeys(labels), key=lambda label: label in _MARKED)
        axes.legend([once[label] for label in labels], labels, frameon=False)
    return figure


def _force_and_displacement(axes: Axes, path: LoadPath) -> None:
    """What drives the sheet, or else the supports' force against what moves, or against t."""
    forces, travels = (path.vectors(f"reaction_{{}}_{part}") for part in ("force", "displacement"))
    driven = _driven(path, "support", forces, travels)
    moves = path.vectors("obstacle_{}_displacement")
    driven += _driven(path, "obstacle", path.vectors("obstacle_{}_force"), moves)
    for label, index, x, y in driven:
        path.draw(axes, x, y, label, index)
        axes.set(xlabel="imposed displacement", ylabel="force along the displacement")
    if driven:
        return
    kind, moves = "probe", path.vectors("probe_{}_displacement")
    if not len(moves):
        kind, moves = "support", travels
    moving = [k for k, move in enumerate(moves) if np.abs(move).max() > _NOTHING * path.size]
    moving = list(range(len(moves))) if kind == "probe" else moving
    for k in moving:
        y = _signed_size(forces.sum(axis=0)) if len(forces) else path.column("t")
        path.draw(axes, _signed_size(moves[k]), y, f"{kind} {k}", k)
        words = "total force of the supports" if len(forces) else "load factor t"
        axes.set(xlabel=f"displacement of the {kind}", ylabel=words)
    for k, force in enumerate(() if moving else forces):
        path.draw(axes, path.column("t"), np.linalg.norm(force, axis=1), f"support {k}", k)
        axes.set(xlabel="load factor t", ylabel="|force|")
    if not axes.lines:
        raise InputError(
            "the plate has no clamp or pin, so there are no reactions to plot; choose x and y "
            "from the columns of steps.csv"
        )


def _driven(
    path: LoadPath, kind: str, forces: Array, travels: Array
) -> list[tuple[str, int, Array, Array]]:
    """The label, number, displacement and force of each body that is moved against a force."""
    found = []
    for index, (force, travel) in enumerate(zip(forces, travels, strict=False)):
        # Along an axis that bears no force, it only slides.
        least = _NOTHING * np.abs(force).max()
        travel = travel * (np.abs(force).max(axis=0) > least)
        farthest = travel[np.linalg.norm(travel, axis=1).argmax()]
        if (distance := np.linalg.norm(farthest)) > _NOTHING * path.size:
            along = farthest / distance
            if np.abs(force @ along).max() > least:
                found.append((f"{kind} {index}", index, travel @ along, force @ along))
    return found


def _signed_size(vectors: Array) -> Array:
    """Their sizes, negative where they point against the largest."""
    sizes = np.linalg.norm(vectors, axis=1)
    return np.where(vectors @ vectors[sizes.argmax()] < 0, -sizes, sizes)


def _pieces(points: Array, ends: Sequence[int] | Array) -> Array:
    """The lines that lead to these points from those before them, with gaps between."""
    pairs = points[np.add.outer(np.array(ends, int), [-1, 0])]
    return np.insert(pairs, 2, np.nan, axis=1).reshape(-1, 2)[:-1]


def _words(name: str) -> str:
    return "load factor t" if name == "t" else name.replace("_", " ").replace("-", "−")
