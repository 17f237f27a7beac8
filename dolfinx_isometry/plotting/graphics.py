"""A PyVista window with no display, or a message in place of VTK's crash."""

from __future__ import annotations

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from types import ModuleType
from typing import TYPE_CHECKING

from dolfinx_isometry.errors import OutputError

if TYPE_CHECKING:
    import pyvista

_WINDOW = "VTK_DEFAULT_OPENGL_WINDOW"
_SECONDS = 120
_TRIAL = """
import vtkmodules.vtkRenderingOpenGL2
from vtkmodules.vtkRenderingCore import vtkRenderWindow
window = vtkRenderWindow()
window.SetOffScreenRendering(True)
window.SetSize(8, 8)
window.Render()
if not window.SupportsOpenGL():
    raise SystemExit(1)
print(window.GetClassName())
"""
_ELSEWHERE = "Or copy the results to another machine, and plot them there or open them in ParaView"


def import_pyvista() -> ModuleType:
    """PyVista, which a solve does not need and a cluster may not have."""
    try:
        import pyvista
    except ImportError as error:
        raise OutputError(
            f"cannot draw or export the sheet, because PyVista does not import ({error}). "
            f"Install it with `pip install pyvista`. {_ELSEWHERE}"
        ) from error
    return pyvista


@contextmanager
def window(size: tuple[int, int]) -> Iterator[pyvista.Plotter]:
    """An off-screen plotter, closed afterwards."""
    pyvista = import_pyvista()
    kind = _working_window()
    chosen = _WINDOW in os.environ
    # Naming the kind that works spares the user VTK's warnings about those that do not.
    os.environ.setdefault(_WINDOW, kind)
    try:
        plotter = pyvista.Plotter(
            off_screen=True,
            notebook=False,
            window_size=list(size),
            lighting="none",
            theme=pyvista.themes.DocumentTheme(),
        )
    finally:
        if not chosen:
            del os.environ[_WINDOW]
    try:
        yield plotter
    finally:
        plotter.close()


@cache
def _working_window() -> str:
    """The kind of window that VTK can draw in. It is tried in a child, as failure is a segfault."""
    try:
        trial = subprocess.run(
            [sys.executable, "-c", _TRIAL],
            env={**os.environ, "PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            check=True,
            timeout=_SECONDS,
        )
    except (OSError, subprocess.SubprocessError) as error:
        raise OutputError(
            "cannot draw, because VTK found no working OpenGL. Install Mesa's EGL, which needs "
            "no display or GPU: `apt install libegl1 libgl1-mesa-dri` or "
            f"`dnf install mesa-libEGL mesa-dri-drivers`. {_ELSEWHERE}"
        ) from error
    return trial.stdout.split()[-1].decode()
