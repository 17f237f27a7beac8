"""Line charts of a solve's history and its meshes."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import EngFormatter, LogLocator, MaxNLocator, NullFormatter

from dolfinx_isometry.errors import InputError

_PANELS = {"energy": "energy", "residual": "residual", "defect": "defect", "step": "τ"}
MOST_MARKS = 60


def convergence(history: list[dict[str, float]]) -> Figure:
    """Energy, residual, defect and τ against the iteration, a curve for each stage."""
    if not history:
        raise InputError("the history has no iterations to plot")
    columns = {}
    for name in ("iteration", "t", "eta0", *_PANELS):
        if name not in history[0]:
            raise InputError(f"the history has no column {name!r}")
        columns[name] = np.array([row[name] for row in history], float)
    figure, panels = new_figure(2, 2, 5.2)
    # Energies of different loads, meshes or penalties are not comparable, so no line joins them.
    new_load = np.diff(columns["t"]) != 0
    # The rows of format 1 have no count of cells, and an extensible sheet has no penalty.
    cells = np.array([row.get("cells", 0) for row in history])
    new_mesh = (np.diff(cells) != 0) & (cells[:-1] > 0) & ~new_load
    new_penalty = (np.diff(np.nan_to_num(columns["eta0"])) != 0) & ~new_load & ~new_mesh
    breaks = np.flatnonzero(new_load | new_mesh | new_penalty) + 1
    iteration = columns["iteration"]
    for axes, (name, label) in zip(panels, _PANELS.items(), strict=True):
        values = np.where(np.isfinite(columns[name]), columns[name], np.nan)
        if name != "energy" and (values > 0).any():
            axes.set_yscale("log", nonpositive="mask")
            # Two decades at least, or rounding noise in the defect would look like a trend.
            low, high = values[values > 0].min(), np.nanmax(values)
            if high < 100 * low:
                axes.set_ylim(np.sqrt(low * high) * np.array([1 / 12, 12]))
        x, y = np.insert(iteration, breaks, np.nan), np.insert(values, breaks, np.nan)
        axes.plot(x, y, ".-", markersize=5 if len(history) < 150 else 2, linewidth=1.1)
        axes.set(xlabel="iteration" if axes in panels[2:] else "", ylabel=label)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
        axes.grid(False, axis="x")
        for changed, text, colour in (
            (new_load, "new load factor", "0.75"),
            (new_mesh, "new mesh", "#a5d6a7"),
            (new_penalty, "new penalty", "#f7c690"),
        ):
            if 0 < changed.sum() <= MOST_MARKS:
                pen: dict[str, Any] = {"colors": colour, "linewidth": 0.7, "label": text}
                where = iteration[1:][changed] - 0.5
                axes.vlines(where, 0, 1, transform=axes.get_xaxis_transform(), zorder=0, **pen)
    handles, labels = panels[0].get_legend_handles_labels()
    if handles:
        figure.legend(handles, labels, loc="outside upper right", ncols=3, frameon=False)
    return figure


def refinement(levels: list[dict[str, Any]]) -> Figure:
    """The error estimate and the energy against the cells of each mesh that was solved on."""
    try:
        # A thicker stage's energy is another sheet's.
        levels = [level for level in levels if level.get("thickening", 1) == 1]
        cells, energy, error = (
            np.array([level[key] for level in levels], float)
            for key in ("cells", "energy", "error_estimate")
        )
        factors = np.array([level.get("t", 1) for level in levels], float)
    except (AttributeError, KeyError, TypeError, ValueError) as cause:
        raise InputError(f"the summary's refinements are damaged: {cause!r}") from cause
    if not (error > 0).any():
        raise InputError("the results have no error estimate to plot; solve with an accuracy")
    figure, (left, right) = new_figure(1, 2, 3.4)
    # Energies under different loads do not converge to one another.
    for t in np.unique(factors):
        at, style = factors == t, {"marker": "o", "markersize": 4.5, "label": f"t = {t:.3g}"}
        left.loglog(cells[at], np.where(error > 0, error, np.nan)[at], **style)
        right.semilogx(cells[at], energy[at], **style)
    if len(right.lines) > 1:
        right.legend(frameon=False)
    left.set(xlabel="cells", ylabel="error estimate")
    right.set(xlabel="cells", ylabel="energy")
    for axes in (left, right):
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5), numticks=8))
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.set_xlim(cells.min() / 1.6, cells.max() * 1.6)
    return figure


def new_figure(rows: int, columns: int, height: float) -> tuple[Figure, list[Axes]]:
    """A page of empty charts, this many inches high."""
    spacing = ConstrainedLayoutEngine(w_pad=0.12, h_pad=0.1)
    figure = Figure(figsize=(8, height), dpi=175, layout=spacing, facecolor="white")
    figure.subplots(rows, columns, sharex=rows > 1)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="0.92")
        axes.set_axisbelow(True)
        axes.ticklabel_format(scilimits=(-3, 4), useMathText=True)
    return figure, figure.axes
