"""Thin sheets that bend, fold and stretch, by proximal Galerkin on FEniCSx.

The names in `__all__` are the public interface. They load on first use, so that the command
can say what is missing where DOLFINx is not installed.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dolfinx_isometry._environment import limit_threads, require_stack
from dolfinx_isometry.errors import InputError, IsometryError, OutputError

if TYPE_CHECKING:
    from dolfinx_isometry.driver.gradients import Design as Design
    from dolfinx_isometry.driver.linearise import linearise as linearise
    from dolfinx_isometry.driver.solve import solve as solve
    from dolfinx_isometry.driver.verify import verify as verify
    from dolfinx_isometry.io.drawings import read_drawing as read_drawing
    from dolfinx_isometry.io.meshes import read_mesh as read_mesh
    from dolfinx_isometry.io.progress import Progress as Progress
    from dolfinx_isometry.io.results import Results as Results
    from dolfinx_isometry.io.results import load as load
    from dolfinx_isometry.io.table import tabulate as tabulate
    from dolfinx_isometry.observer import Observer as Observer
    from dolfinx_isometry.plate.dynamics import Dynamics as Dynamics
    from dolfinx_isometry.plate.energy import Energy as Energy
    from dolfinx_isometry.plate.imperfection import Imperfection as Imperfection
    from dolfinx_isometry.plate.joints import Mass as Mass
    from dolfinx_isometry.plate.joints import RigidPart as RigidPart
    from dolfinx_isometry.plate.joints import Tie as Tie
    from dolfinx_isometry.plate.layers import Layer as Layer
    from dolfinx_isometry.plate.loads import AreaLoad as AreaLoad
    from dolfinx_isometry.plate.loads import EdgeLoad as EdgeLoad
    from dolfinx_isometry.plate.loads import PointLoad as PointLoad
    from dolfinx_isometry.plate.material import Material as Material
    from dolfinx_isometry.plate.material import Region as Region
    from dolfinx_isometry.plate.model import Crease as Crease
    from dolfinx_isometry.plate.model import Plate as Plate
    from dolfinx_isometry.plate.obstacles import Cylinder as Cylinder
    from dolfinx_isometry.plate.obstacles import Plane as Plane
    from dolfinx_isometry.plate.obstacles import SignedDistance as SignedDistance
    from dolfinx_isometry.plate.obstacles import Sphere as Sphere
    from dolfinx_isometry.plate.pattern import pattern as pattern
    from dolfinx_isometry.plate.springs import Foundation as Foundation
    from dolfinx_isometry.plate.springs import Spring as Spring
    from dolfinx_isometry.plate.supports import Clamp as Clamp
    from dolfinx_isometry.plate.supports import Pin as Pin
    from dolfinx_isometry.plate.supports import Rotation as Rotation
    from dolfinx_isometry.plate.supports import Symmetry as Symmetry
    from dolfinx_isometry.plotting import export_surface as export_surface
    from dolfinx_isometry.plotting import plot as plot
    from dolfinx_isometry.plotting import plot_convergence as plot_convergence
    from dolfinx_isometry.plotting import plot_reactions as plot_reactions
    from dolfinx_isometry.plotting import plot_refinement as plot_refinement
    from dolfinx_isometry.plotting import plot_steps as plot_steps
    from dolfinx_isometry.sheet import Sheet as Sheet
    from dolfinx_isometry.sheet import cylinder as cylinder
    from dolfinx_isometry.sheet import disc as disc
    from dolfinx_isometry.sheet import polygon as polygon
    from dolfinx_isometry.sheet import rectangle as rectangle
    from dolfinx_isometry.sheet import sphere as sphere
    from dolfinx_isometry.solution import Solution as Solution

_MODULES = {
    "io.drawings": "read_drawing",
    "io.meshes": "read_mesh",
    "io.progress": "Progress",
    "io.results": "Results load",
    "plate.loads": "AreaLoad EdgeLoad PointLoad",
    "plate.material": "Material Region",
    "plate.model": "Crease Plate",
    "plate.obstacles": "Cylinder Plane SignedDistance Sphere",
    "plate.dynamics": "Dynamics",
    "plate.energy": "Energy",
    "plate.imperfection": "Imperfection",
    "plate.joints": "Mass RigidPart Tie",
    "plate.layers": "Layer",
    "plate.springs": "Foundation Spring",
    "plate.pattern": "pattern",
    "plate.supports": "Clamp Pin Rotation Symmetry",
    "plotting": "export_surface plot plot_convergence plot_reactions plot_refinement plot_steps",
    "sheet": "Sheet cylinder disc polygon rectangle sphere",
    "io.table": "tabulate",
    "solution": "Solution",
    "observer": "Observer",
    "driver.gradients": "Design",
    "driver.linearise": "linearise",
    "driver.solve": "solve",
    "driver.verify": "verify",
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}
__all__ = ["InputError", "IsometryError", "OutputError"]
__all__ += sorted(_HOMES)

limit_threads()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    require_stack()
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
