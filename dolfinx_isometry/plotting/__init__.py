"""Pictures, charts and surface files from a solution or a results directory."""

from dolfinx_isometry.plotting.products import (
    export_surface,
    plot,
    plot_convergence,
    plot_reactions,
    plot_refinement,
    plot_steps,
)

__all__ = [
    "export_surface",
    "plot",
    "plot_convergence",
    "plot_reactions",
    "plot_refinement",
    "plot_steps",
]
