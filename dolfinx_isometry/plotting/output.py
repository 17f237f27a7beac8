"""Writes figures, animations and surfaces, each in the format that its file's suffix names."""

from __future__ import annotations

import os
from collections.abc import Iterable
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.files import replace_file, writing
from dolfinx_isometry.plotting.graphics import import_pyvista
from dolfinx_isometry.plotting.layout import as_image, rendered
from dolfinx_isometry.plotting.surface import Surface

FileName = str | os.PathLike[str]
PICTURES = (".png", ".jpg", ".jpeg", ".pdf", ".svg")
SURFACES = (".stl", ".obj", ".ply")
_PATH_MS, _FRAME_MS, _PAUSE_MS = 3000, (40, 400), 1200


def suffix(path: FileName | None, allowed: tuple[str, ...]) -> str | None:
    """A file's suffix in lower case, checked before any work is done."""
    if path is None:
        return None
    found = Path(path).suffix.lower() if isinstance(path, str | os.PathLike) else None
    if found not in allowed:
        raise InputError(f"cannot write {path}: its name must end in {' or '.join(allowed)}")
    return found


def deliver(figure: Figure, path: FileName | None) -> Image.Image | None:
    """Write a figure, or return its picture if there is no path."""
    if path is None:
        return as_image(figure)
    _store(Path(path), rendered(figure, Path(path).suffix[1:].lower()))
    return None


def write_animation(pictures: Iterable[Image.Image], path: FileName) -> None:
    """Write a looping GIF that rests on its last frame."""
    frames = list(pictures)
    # One palette for all frames, or what stands still would flicker.
    samples = np.concatenate([np.asarray(frame) for frame in frames[:: -1 - len(frames) // 4]])
    palette = Image.fromarray(samples).quantize(255, Image.Quantize.MAXCOVERAGE)
    first, *rest = (frame.quantize(palette=palette) for frame in frames)
    durations = [int(np.clip(_PATH_MS / len(frames), *_FRAME_MS))] * len(rest) + [_PAUSE_MS]
    buffer = BytesIO()
    first.save(buffer, "GIF", save_all=True, append_images=rest, duration=durations, loop=0)
    _store(Path(path), buffer.getvalue())


def write_surface(surface: Surface, path: FileName) -> None:
    """Write OBJ, or binary STL or PLY."""
    target = Path(path)
    mesh = import_pyvista().PolyData.from_regular_faces(surface.points, surface.triangles)
    with writing(target), TemporaryDirectory() as scratch:
        file = Path(scratch) / f"surface{target.suffix.lower()}"
        mesh.save(file, recompute_normals=False)
        _store(target, file.read_bytes())


def _store(path: Path, content: bytes) -> None:
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    replace_file(path, content)
