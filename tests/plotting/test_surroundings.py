"""Names in any script, and a `sys.path` that holds more than strings."""

import sys
import warnings

import meshio
import pytest
from matplotlib.figure import Figure

from dolfinx_isometry import read_mesh
from dolfinx_isometry.plotting import graphics, lettering
from dolfinx_isometry.plotting.output import deliver


def labelled(name):
    figure = Figure(figsize=(8, 5), dpi=30, layout="compressed")
    figure.subplots().plot([0, 1], label=name)
    return figure, figure.legend(loc="outside right center").get_texts()[0]


@pytest.mark.parametrize("suffix", ["png", "pdf", "svg"])
@pytest.mark.parametrize("name", ["山折り 😀", "edge " * 100], ids=["script", "long"])
def test_any_name_is_drawn_without_matplotlibs_warnings(tmp_path, name, suffix):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        deliver(labelled(name)[0], tmp_path / f"a.{suffix}")
    assert not caught


def test_a_letter_is_spelled_out_only_if_no_font_has_it():
    # Matplotlib's own STIX fonts have the first, and the second is not a letter at all.
    figure, text = labelled("é \u210a \U0010fffe")
    lettering.make_legible(figure)
    assert text.get_text() == "é \u210a \\U0010fffe"
    assert len(text.get_fontfamily()) == 2


@pytest.mark.slow
def test_a_path_in_sys_path(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path, tmp_path])
    corners = [[0.0, 0, 0], [1, 0, 0], [0, 1, 0]]
    meshio.write_points_cells(tmp_path / "p.mesh", corners, {"triangle": [[0, 1, 2]]})
    assert read_mesh(tmp_path / "p.mesh").mesh.topology.index_map(2).size_global == 1
    assert "RenderWindow" in graphics._working_window.__wrapped__()
