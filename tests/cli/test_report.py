"""The lines that end a run."""

from pathlib import Path

from rolled import rolled

from dolfinx_isometry import rectangle
from dolfinx_isometry.cli import report


def test_layers_modes_and_paths_are_printed():
    summary = rolled(rectangle((0, 0), (1, 1), cells=(1, 1)), 0).summary() | {
        "layer_stresses": [3.0, 5.0],
        "buckling_factors": [],
        "frequencies": [1.5, 440.0],
        "critical_points": [{"t": 0.25, "kind": "limit", "probes": [[1, 2, 3]]}],
        "snaps": [[0.5, 0.51]],
        "spring_forces": [[0, 0, 2]],
        "obstacle_forces": [[0, 0, -2]],
        "obstacle_displacements": [[0, 0, -1]],
    }
    lines = {" ".join(line.split()) for line in report.outcome(summary, Path()).splitlines()}
    assert lines >= {
        "layer 2 stress 5",
        "buckling at t none",
        "frequencies 1.5, 440",
        "limit point t = 0.25, probe 0 at (1, 2, 3)",
        "snap between t = 0.5 and 0.51",
        "spring 0 force (0, 0, 2)",
        "obstacle 0 force (0, 0, -2), moved by (0, 0, -1)",
    }


def test_frequencies_without_a_load_come_without_stresses():
    summary = rolled(rectangle((0, 0), (1, 1), cells=(1, 1)), 0).summary()
    summary |= {"frequencies": [1.5], "errors": {"energy": 0.0, "frequencies": 0.002}}
    unloaded = report.outcome(summary | {"max_stress": 0.0}, Path())
    assert "stress" not in unloaded
    assert "frequencies   1.5" in unloaded
    assert "frequencies 0.2%" in unloaded
    assert "max stress    3" in report.outcome(summary | {"max_stress": 3.0}, Path())
