"""Sets rendered steps on a page, with captions, axes and a colour bar, by Matplotlib."""

from __future__ import annotations

from collections.abc import Iterator
from io import BytesIO
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, ScalarFormatter
from PIL import Image

from dolfinx_isometry.parallel import Array
from dolfinx_isometry.plotting.lettering import make_legible
from dolfinx_isometry.plotting.scene import Scene

# Lengths are in inches, on a page of fixed width, so that any number of pixels looks the same.
_PAGE, _MARGIN, _CAPTION, _FOOT = 8.0, 0.15, 0.28, 0.8
_GREY = "#555b64"


class Page:
    """A grid of panels over a foot that holds the axes, the colour bar and the legend."""

    def __init__(self, scene: Scene, panels: int, width: int, captions: bool) -> None:
        squat = scene.camera.extent[1] < 0.5 * scene.camera.extent[0]
        columns = int(np.ceil(np.sqrt(panels / 2 if squat else panels)))
        rows = int(np.ceil(panels / columns))
        heading = _CAPTION if scene.magnification not in (0, 1) else 0
        dpi = width / _PAGE
        self.panel_pixels = max(1, int(((_PAGE - _MARGIN) / columns - _MARGIN) * dpi))
        across, up = np.array(scene.camera.pixels(self.panel_pixels)) / dpi
        pitch = up + _MARGIN + (_CAPTION if captions else 0)
        self._height = np.ceil((heading + rows * pitch + _FOOT) * dpi) / dpi
        self.figure = Figure(figsize=(_PAGE, self._height), dpi=dpi, facecolor="white")
        self._panels = []
        for row, column in (divmod(panel, columns) for panel in range(panels)):
            corner = _MARGIN + column * (across + _MARGIN), _FOOT + (rows - 1 - row) * pitch
            self._panels.append(self.figure.add_axes(self._box(*corner, across, up)))
        self._scene, self._captions = scene, captions
        self._add_axes(scene)
        if heading:
            factor = np.format_float_positional(scene.magnification, 6, fractional=False, trim="-")
            x, y, *_ = self._box(_MARGIN, self._height - _CAPTION, 0, 0)
            self.figure.text(x, y, f"displacements × {factor}", fontsize=11)
        if scene.label is not None:
            self._add_colour_bar(scene)
        if scene.legend:
            self._add_legend(scene.legend)

    def show(self, panel: int, index: int, picture: Image.Image) -> None:
        """Put one of the scene's steps in a panel, in place of what was there."""
        axes, step = self._panels[panel], self._scene.steps[index]
        axes.clear()
        axes.imshow(picture, interpolation="none", aspect="auto")
        axes.set(xticks=[], yticks=[], frame_on=len(self._panels) > 1)
        axes.spines[:].set(color="0.85", linewidth=0.6)
        if self._captions:
            caption = step.when + f" ({step.doubt})" * bool(step.doubt)
            colour = "red" if step.doubt and not self._scene.mode_caption else "black"
            axes.set_title(self._scene.mode_caption or caption, fontsize=11, pad=4, color=colour)
        if self._scene.peaks:
            self._add_peak(axes, *self._scene.peaks[index])

    def _add_peak(self, axes: Axes, point: Array, words: str) -> None:
        """A ring that no fold can hide, captioned on the side with more room."""
        camera = self._scene.camera
        x, y = 0.5 + camera.axes[:2] @ (point - camera.centre) / camera.extent[:2]
        for colour, width in (("white", 3.2), ("black", 1.4)):
            ring: dict[str, Any] = {"ms": 10, "mfc": "none", "mec": colour, "mew": width}
            axes.plot(x, y, "o", transform=axes.transAxes, clip_on=False, **ring)
        axes.annotate(
            words,
            (x, y),
            (12 if x < 0.5 else -12, 12 if y < 0.5 else -12),
            xycoords="axes fraction",
            textcoords="offset points",
            ha="left" if x < 0.5 else "right",
            va="center",
            fontsize=9 if len(self._panels) == 1 else 7,
            parse_math=False,
            bbox={"boxstyle": "round,pad=0.25", "fc": "white", "ec": "0.6", "lw": 0.5},
        )

    def _box(self, x: float, y: float, dx: float, dy: float) -> tuple[float, float, float, float]:
        return x / _PAGE, y / self._height, dx / _PAGE, dy / self._height

    def _add_axes(self, scene: Scene) -> None:
        axes = self.figure.add_axes(self._box(_MARGIN, 0.03, 0.74, 0.74))
        axes.set(xlim=(-1.6, 1.6), ylim=(-1.6, 1.6))
        axes.set_axis_off()
        for name, tip in zip("xyz", scene.camera.axes[:2].T, strict=True):
            length = np.linalg.norm(tip)
            if length > 0.2:
                axes.plot([0, tip[0]], [0, tip[1]], color=_GREY, linewidth=0.9)
                x, y = tip * (1 + 0.35 / length)
                axes.text(x, y, name, color=_GREY, fontsize=9, ha="center", va="center")

    def _add_legend(self, colours: dict[str, str]) -> None:
        # An arrowhead tells a force from a mountain, which is red too.
        heads = {"force": ">", "pressure": ">"}
        self.figure.legend(
            [Line2D([], [], color=c, lw=2.5, marker=heads.get(n)) for n, c in colours.items()],
            list(colours),
            loc="lower right",
            ncols=1 + (len(colours) > 4),
            frameon=False,
            fontsize=8,
            handlelength=1.2,
            labelspacing=0.3,
            columnspacing=1,
        )

    def _add_colour_bar(self, scene: Scene) -> None:
        axes = self.figure.add_axes(self._box(_PAGE / 2 - 1.8, 0.52, 3.6, 0.13))
        numbers = ScalarFormatter(useOffset=False, useMathText=True)
        numbers.set_powerlimits((-3, 4))
        ticks = MaxNLocator(6, steps=[1, 2, 5, 10])
        bar = self.figure.colorbar(
            scene.scale, axes, orientation="horizontal", ticks=ticks, format=numbers
        )
        bar.set_label(scene.label or "", fontsize=10, parse_math=False)
        axes.tick_params(labelsize=9, length=2.5, width=0.6)
        axes.spines["outline"].set_linewidth(0.6)


def snapshots(scene: Scene, width: int, captions: bool) -> Figure:
    """All of the scene's steps on one page."""
    page = Page(scene, len(scene.steps), width, captions)
    for panel, picture in enumerate(scene.render(page.panel_pixels)):
        page.show(panel, panel, picture)
    return page.figure


def frames(scene: Scene, width: int) -> Iterator[Image.Image]:
    """A page for each of the scene's steps."""
    page = Page(scene, 1, width, captions=True)
    for index, picture in enumerate(scene.render(page.panel_pixels)):
        page.show(0, index, picture)
        yield as_image(page.figure)


def as_image(figure: Figure) -> Image.Image:
    """A figure's pixels."""
    return Image.open(BytesIO(rendered(figure, "png"))).convert("RGB")


def rendered(figure: Figure, kind: str) -> bytes:
    """A figure as the content of a file, such as "png" or "pdf"."""
    make_legible(figure)
    buffer = BytesIO()
    figure.savefig(buffer, format=kind, dpi="figure")
    return buffer.getvalue()
