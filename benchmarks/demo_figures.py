"""Runs the quick demos, and writes their figures into docs/demos.md and their pictures beside it.

With no names it runs them all, in a few minutes. tests/demos/ checks the rows of those it runs.
"""

import argparse
import csv
import re
import tempfile
from pathlib import Path

from harness import launch
from PIL import Image

PROJECT = Path(__file__).parents[1]
PAGE = PROJECT / "docs/demos.md"
ROW = "| `{}` | {} | {} | {} |"

# The demo, the figure in words, its row of table.csv or steps.csv, its column, and the known one's.
FIGURES = [
    ("buckling.py", "The strip's height", -1, "height", "exact_height"),
    ("cantilever.py", "The tip's rise", -1, "up", "exact_up"),
    ("ring.py", "The tip's height after half a turn", 1, "tip_z", "exact_z"),
    ("helix.py", "Energy", -1, "energy", "exact_energy"),
    ("bilayer_roll.py", "Energy", -1, "energy", "exact_energy"),
    ("droop.py", "The heavy sheet's energy", -1, "energy", "exact_energy"),
    ("curved_fold.py", "The crease's radius", -1, "radius", "exact_radius"),
    ("box.py", "The walls' height", -1, "height", "exact_height"),
    ("thickness.py", "Energy at d = 4e-3", -1, "energy", "ngsolve_energy"),
    ("slit_annulus.py", "The outer end's height", -1, "outer", "ngsolve_outer"),
    ("bilayer_disc.py", "The bowl's depth at k = 0.02", 0, "depth", "bowl_depth"),
    ("growing_disc.py", "The cap's depth at K = 0.01", 0, "depth", "cap_depth"),
    ("growing_disc.py", "The cap's depth at K = 1", 1, "depth", "cap_depth"),
    ("growing_disc.py", "The isometric cap's depth at K = 1", 3, "depth", "cap_depth"),
    ("kirigami.py", "The last force", -1, "force", None),
    ("tape_spring.py", "The moment at −12°, N m", 1, "moment", None),
    ("tape_spring.py", "The moment at 20°, N m", 5, "moment", None),
    ("tape_spring.py", "The steady moment, N m", -1, "moment", "with_edges"),
    ("hemisphere.py", "Outwards", -1, "outwards", "published_outwards"),
    ("hemisphere.py", "Inwards", -1, "inwards", "published_inwards"),
    ("thermostat.py", "The brass at the bond, MPa", 0, "top_MPa", "exact_top_MPa"),
    ("thermostat.py", "The Invar at the bond, MPa", 1, "bottom_MPa", "exact_bottom_MPa"),
    ("cross_ply.py", "The cylinder's curvature, 1/m", 1, "xx", "theory_xx"),
    ("diaphragm.py", "The first frequency at 100 MPa, kHz", -5, "kHz", "exact_kHz"),
    ("paper_sheet.toml", "The free end's height, m", -1, "probe_0_z", None),
    ("thermostat.toml", "The tip's rise, m", -1, "probe_0_z", None),
    ("stretch_and_twist.py", "The last torque", -1, "torque", "helicoid_torque"),
    ("snapping_dome.py", "The upper limit pressure", 0, "limit_pressure", None),
    ("snapping_dome.py", "The lower limit pressure", 1, "limit_pressure", None),
    ("magnetic_strip.py", "The isometric tip's height", 0, "tip_z", "exact_z"),
    ("magnetic_strip.py", "The extensible tip's height", 1, "tip_z", "exact_z"),
    ("pull_in.py", "The load at pull-in", 0, "pull_in", "beam_pull_in"),
    ("cone.py", "The half angle, degrees", 0, "half_angle", "exact_half_angle"),
    ("bracket.toml", "The bolt's height, mm", -1, "rigid_0_displacement_z", None),
    ("kresling.py", "The cap's turn, degrees", -1, "degrees", "exact_degrees"),
    ("imperfect_cylinder.py", "The knock-down at 0.1 d", 1, "knock_down", "koiter"),
    ("imperfect_cylinder.py", "The knock-down at 0.5 d", 2, "knock_down", "koiter"),
    ("spiral.py", "The roll's height", -1, "height", None),
    ("flat_fold.py", "Energy", -1, "energy", "exact_energy"),
    ("leaf_spring.py", "The force on the way down", 3, "force", "beam_force"),
    ("leaf_spring.py", "The force on the way up", 5, "force", "beam_force"),
    ("swinging_paper.py", "The tip's height at 0.2 s, m", 1, "tip_z", None),
    ("popping_dome.py", "The pole's deepest deflection, mm", -1, "deepest", None),
    ("deploying_tape.py", "The fold's angle at 40 ms, degrees", 3, "degrees", None),
    ("stiffest_cantilever.py", "The thickness at x = 0.5", 8, "thickness", "exact_thickness"),
    ("designed_dome.py", "The rim's height", -1, "z", "target_z"),
    ("fitted_crease.py", "The modulus, Pa", 0, "fitted", "true"),
]
# A demo's picture in docs/images is these of its own, side by side.
PICTURES = {
    "bilayer_disc.py": ["bowl", "roll"],
    "growing_disc.py": ["cap", "saddle"],
    "cross_ply.py": ["saddle", "about_y", "about_x"],
    "paper_sheet.toml": ["deformation"],
    "bracket.toml": ["deformation"],
}
_ALONE = "thickness slit_annulus kirigami tape_spring hemisphere thermostat diaphragm snapping_dome"
_ALONE += " stretch_and_twist magnetic_strip pull_in cone kresling imperfect_cylinder"
_ALONE += " spiral flat_fold leaf_spring swinging_paper popping_dome deploying_tape"
_ALONE += " stiffest_cantilever designed_dome fitted_crease"
PICTURES |= {f"{name}.py": [name] for name in _ALONE.split()}


def figures(demo: str, output: Path) -> list[tuple[str, float, float | None]]:
    """The words, the value and the known value of each of a demo's figures, from its results."""
    with (output / ("table.csv" if demo.endswith(".py") else "steps.csv")).open() as file:
        rows = list(csv.DictReader(file))
    return [
        (words, float(rows[row][column]), float(rows[row][known]) if known else None)
        for name, words, row, column, known in FIGURES
        if name == demo
    ]


def quoted(demo: str, words: str) -> float:
    """The value that the page gives."""
    line = _row(demo, words).search(PAGE.read_text(encoding="utf-8"))[0]
    return float(line.split("|")[3].replace("−", "-"))


def _row(demo: str, words: str) -> re.Pattern:
    return re.compile(re.escape(f"| `{demo}` | {words} |") + ".*")


def _run(demo: str, output: Path) -> None:
    source, command = str(PROJECT / "demos" / demo), ["-m", "dolfinx_isometry"]
    if demo.endswith(".py"):
        launch([source, "--output", str(output)])
        return
    launch([*command, "run", source, "--output", str(output)])
    stress = ["--field", "von_mises", "--edges", "--unit", "MPa"]
    stress += [] if demo == "bracket.toml" else ["--unit-size", "1e6"]  # The others are in SI.
    launch([*command, "plot", str(output), *stress])


def _draw(demo: str, output: Path) -> None:
    parts = [Image.open(output / f"{name}.png").convert("RGB") for name in PICTURES[demo]]
    whole = Image.new("RGB", (parts[0].width * len(parts), max(p.height for p in parts)), "white")
    for index, part in enumerate(parts):
        whole.paste(part, (index * part.width, whole.height - part.height))
    whole.thumbnail((450 + 300 * len(parts), 600), Image.Resampling.LANCZOS)
    whole.save(PAGE.parent / "images" / f"{Path(demo).stem}.png", optimize=True)


def _write(demo: str, output: Path) -> None:
    page = PAGE.read_text(encoding="utf-8")
    for words, *values in figures(demo, output):
        numbers = ("" if value is None else f"{value:#.4g}".replace("-", "−") for value in values)
        print(line := ROW.format(demo, words, *numbers), flush=True)
        page, found = _row(demo, words).subn(line, page)
        if not found:
            page = page.replace("\n\n<!-- figures end -->", f"\n{line}\n\n<!-- figures end -->")
    PAGE.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    names = list(dict.fromkeys(figure[0] for figure in FIGURES))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("demos", nargs="*", help=", ".join(names))
    for demo in parser.parse_args().demos or names:
        with tempfile.TemporaryDirectory() as folder:
            _run(demo, output := Path(folder) / "results")
            _write(demo, output)
            if demo in PICTURES:
                _draw(demo, output)
