"""Shapes, drawings and patterns in a case file."""

from mpi4py import MPI

import numpy as np
import pytest
from drawn import area, box, length, notes, write_card
from sheets import cell_count

from dolfinx_isometry import InputError
from dolfinx_isometry.cli import main
from dolfinx_isometry.io.case.document import Document
from dolfinx_isometry.io.case.reader import read_case
from dolfinx_isometry.io.meshes.stored import write_sheet
from dolfinx_isometry.parallel import on_root
from dolfinx_isometry.sheet import cylinder, fingerprint
from dolfinx_isometry.sheet.building import meshing

pytestmark = pytest.mark.mpi
WORLD = MPI.COMM_WORLD
DISC = "[mesh]\ndisc = { centre = [0, 0], radius = 1 }\n"
TUBE = "[mesh]\ncylinder = { radius = 1, length = 2, degrees = [0, 90] }\n"
CARD = '[mesh]\nfile = "card.svg"\n'


@pytest.fixture
def read(shared_tmp_path):
    on_root(WORLD, lambda: write_card(shared_tmp_path / "card.svg"))

    def read(text, *overrides, **options):
        on_root(WORLD, lambda: (shared_tmp_path / "case.toml").write_text(text))
        return read_case(shared_tmp_path / "case.toml", overrides, **options).plate

    return read


def test_scale_takes_the_holes_along_and_refine_follows_the_arcs(read):
    text = DISC + "scale = 2\nholes = [{ centre = [0.3, 0], radius = 0.1 }, "
    text += "{ polygon = [[-0.5, 0], [-0.3, 0], [-0.4, 0.2]] }]\n"
    coarse, fine = (read(text, f"mesh.refine={levels}").sheet for levels in (0, 2))
    assert cell_count(fine) == 16 * cell_count(coarse)
    assert area(fine) == pytest.approx(4 * (0.99 * np.pi - 0.02))
    circle = {"circle": {"centre": [0.6, 0], "radius": 0.2}}
    assert length(fine, circle) == length(fine, "hole-1") == pytest.approx(0.4 * np.pi)


def test_a_rectangle_needs_no_cells_and_size_is_after_scaling(read):
    text = "[mesh]\nrectangle = [[0, 0], [400, 100]]\nscale = 0.01\n"
    assert area(read(text).sheet) == pytest.approx(4)
    assert cell_count(read(text + "size = 0.5").sheet) == 64


def test_cylinders_and_spheres_take_size_scale_and_refine(read):
    tube = read(TUBE + "scale = 2\nsize = 0.7\nrefine = 1").sheet
    assert cell_count(tube) == 4 * cell_count(cylinder(2, 4, (0, 90), size=0.7))
    assert (area(tube), length(tube, "top")) == pytest.approx((4 * np.pi, np.pi))
    dome = read("[mesh]\nsphere = { radius = 3, latitude = [0, 90] }").sheet
    assert (area(dome), length(dome, {"z": 0})) == pytest.approx((18 * np.pi, 6 * np.pi))


def test_a_pattern_makes_creases(read):
    plate = read(CARD + "width = 0.15\n[pattern]\nstiffness = 0.02\nfold = 0.5")
    assert box(plate.sheet) == pytest.approx([0, 0, 0.15, 0.1])
    assert [(c.stiffness, c.degrees) for c in plate.creases] == [(0.02, -22.5), (0.02, 45)]
    assert "no [pattern]" in notes(read(CARD).sheet)
    assert "no [pattern]" not in notes(plate.sheet)


@pytest.mark.parametrize("text", [DISC + "refine = 1", CARD])
def test_a_stored_sheet_spares_the_mesher_only_for_the_same_input(
    read, shared_tmp_path, monkeypatch, text
):
    stored = shared_tmp_path / "sheet"
    first = read(text, stored=stored).sheet
    write_sheet(first, stored)

    def refuse(*arguments):
        raise InputError("meshed again")

    monkeypatch.setattr(meshing, "_triangulate", refuse)
    again = read(text, stored=stored).sheet
    assert (fingerprint(again, whole=True), again.notes) == (
        fingerprint(first, whole=True),
        first.notes,
    )
    with pytest.raises(InputError, match="meshed again"):
        read(text, "mesh.size=3", stored=stored)
    card = shared_tmp_path / "card.svg"
    on_root(WORLD, lambda: card.write_text(card.read_text().replace("blue", "red")))
    with pytest.raises(InputError, match="meshed again"):
        read(CARD, stored=stored)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DISC + "polygon = [[0, 0], [1, 0], [0, 1]]", "line 3: .*exactly one of"),
        (DISC + "cells = [2, 2]", "line 3: cells belongs to a rectangle, not to a disc"),
        (TUBE + "holes = []", "line 3: holes belongs to a flat shape or a drawing"),
        (TUBE + "size = 1e-7", "line 3: .*memory"),
        ("[mesh]\n\ncylinder = { radius = 1 }", "line 3: cylinder must be a table of radius and"),
        ("[mesh]\n\nsphere = { radius = 1, latitude = [9, 0] }", "line 3: .*latitude must rise"),
        (DISC + "width = 2", "line 3: width belongs to a drawing"),
        (DISC + "size = 1e-7", "line 3: size = 1e-07 would give"),
        (DISC + "refine = 19", "line 3: .*memory"),
        (DISC + "holes = [{ radius = -1 }]", "line 3: radius of hole-1 must be positive"),
        (DISC + "holes = [{ centre = [3, 0], radius = 1 }]", "line 3: .*hole-1 lies outside"),
        (DISC + "holes = [{ center = [0, 0] }]", "line 3: .*did you mean 'centre'"),
        ("[mesh]\n\ndisc = { centre = [0, 0] }", "line 3: the disc must be"),
        ("[mesh]\n\npolygon = [[0, 0], [1, 0]]", "line 3: the polygon must be"),
        ('[mesh]\nfile = "a.msh"\nsize = 1', "line 3: size belongs to a shape or a drawing"),
        ('[mesh]\n\nfile = "a.svg"', "line 3: .*a.svg: the file does not exist"),
        (CARD + "scale = 1\nwidth = 1", "line 3: scale cannot go with width"),
        (CARD + 'kinds = { a = "hill" }', "line 3: in kinds, 'a' must be one of"),
        (CARD + "[pattern]", "line 3: pattern needs stiffness"),
        (CARD + "[pattern]\nstiffness = 1\nfold = 50", "line 5: fold is a share"),
        (DISC + "[pattern]\nstiffness = 1", "line 3: the sheet has no fold lines"),
        (DISC + "[output]\nprobes = [[0, 0], [1, 1]]", r"line 4: the probe at \(1, 1\) is off"),
        (DISC + "[[pin]]\nat = [0, 0]\n[[pin]]\nat = [0, 2]", r"line 6: the pin at \(0, 2\)"),
        (DISC + "[[point_load]]\nforce = [0, 0, 1]\nat = [[2, 0]]", "line 5: the point load at"),
    ],
)
def test_bad_values_name_their_line(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_the_solver_takes_an_order_and_a_stress_accuracy(tmp_path):
    (tmp_path / "a.toml").write_text("[solver]\norder = 2\nstress_accuracy = 0.02")
    assert Document.read(tmp_path / "a.toml").table("solver") == {
        "order": 2,
        "stress_accuracy": 0.02,
    }


@pytest.mark.slow
def test_inspect_lists_and_draws_a_drawing_or_a_case(read, shared_tmp_path, capsys):
    from PIL import Image

    read(DISC)
    card, picture = str(shared_tmp_path / "card.svg"), shared_tmp_path / "card.png"
    assert main(["inspect", card, "--output", str(picture)]) == 0
    assert main(["inspect", str(shared_tmp_path / "case.toml")]) == 0
    assert main(["inspect", card, "--output", card]) == 2
    if WORLD.rank == 0:
        printed = capsys.readouterr().out
        assert all(words in printed for words in ("Area      450", '"valley 90"', "3.141593"))
    read(TUBE)
    tube = shared_tmp_path / "tube.png"
    assert main(["inspect", str(shared_tmp_path / "case.toml"), "--output", str(tube)]) == 0
    # The eye is above the tube, and sees its warm outside.
    assert (np.diff(np.asarray(Image.open(tube)).astype(int)[..., [2, 0]]) > 5).mean() > 0.05
    pixels = np.asarray(Image.open(picture).convert("RGB")).astype(int)
    for colour in ([224, 0, 0], [0, 48, 224]):
        assert (np.abs(pixels - colour).max(axis=2) < 40).sum() > 100


@pytest.mark.parametrize("text", [DISC + "size = 0.01", CARD + "size = 0.5\nrefine = 2"])
def test_a_size_that_is_too_small_for_the_memory_is_refused_unmeshed(read, monkeypatch, text):
    monkeypatch.setattr("dolfinx_isometry.memory.available_gigabytes", lambda: 0.1)
    monkeypatch.delattr(meshing, "_triangulate")
    with pytest.raises(InputError, match="size = .* cells .* the memory holds"):
        read(text)
