"""STEP, IGES and BREP surfaces, against exact areas and a beam's deflection."""

import gzip
import re

from mpi4py import MPI

import numpy as np
import pytest
from drawn import area, box, length, notes
from sheets import cell_count

from dolfinx_isometry import Clamp, Material, Plate, read_mesh, solve
from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.case.document import Document
from dolfinx_isometry.io.case.mesh import build_sheet
from dolfinx_isometry.io.meshes import cad
from dolfinx_isometry.io.meshes.stored import write_sheet
from dolfinx_isometry.parallel import on_root
from dolfinx_isometry.sheet import fingerprint, select_cells
from dolfinx_isometry.sheet.building import meshing
from dolfinx_isometry.sheet.meshes.curves import measures
from dolfinx_isometry.sheet.meshes.model import details_of
from dolfinx_isometry.sheet.meshes.surface import plane_normal

occ = pytest.importorskip("netgen.occ")
WORLD = MPI.COMM_WORLD
BRACKET = 50 * 30 - 16 * np.pi + 5 * np.pi * 30 + 40 * 30


def flat(x, y, width, height):
    return occ.WorkPlane().MoveTo(x, y).Rectangle(width, height).Face()


def swept(start, end, vector):
    return occ.Segment(start, end).Extrude(occ.Vec(*vector))


def turned(start, end):
    return occ.Segment(start, end).Revolve(occ.Axis((0, 0, 0), occ.Z), 360)


def bracket():
    """Three faces that share no edge, of which the middle one faces the other way."""
    base = flat(0, 0, 50, 30) - occ.WorkPlane().Circle(20, 15, 4).Face()
    base.name, base.edges.Min(occ.X).name = "Träger 板", "wall"
    bend = occ.ArcOfCircle((50, 0, 0), occ.Vec(1, 0, 0), (60, 0, 10)).Extrude(occ.Vec(0, 30, 0))
    return occ.Compound([base, bend.Reversed(), swept((60, 0, 10), (60, 0, 50), (0, 30, 0))])


def cells_area(sheet, group):
    return WORLD.allreduce(measures(sheet)[0][select_cells(sheet, group)].sum())


@pytest.fixture
def save(shared_tmp_path):
    def save(shape, name="a.step", change=lambda text: text):
        path = shared_tmp_path / name

        def write():
            (shape.WriteBrep if name.endswith("brep") else shape.WriteStep)(str(path))
            content = change(path.read_text())
            path.write_bytes(content if isinstance(content, bytes) else content.encode())

        on_root(WORLD, write)
        return path

    return save


@pytest.fixture
def iges(shared_tmp_path, save):
    gmsh = pytest.importorskip("gmsh")

    def iges(shape, change=lambda text: text):
        source, path = save(shape), shared_tmp_path / "a.igs"

        def write():
            gmsh.initialize(interruptible=False)
            gmsh.option.setNumber("General.Terminal", 0)
            gmsh.open(str(source))
            gmsh.write(str(path))
            gmsh.finalize()
            path.write_bytes(change(path.read_text()).encode())

        on_root(WORLD, write)
        return path

    return iges


@pytest.mark.mpi
def test_faces_are_joined_and_are_groups_as_are_edges_and_holes(save):
    path = save(bracket(), "Ü.STP.gz", lambda text: gzip.compress(text.encode("utf-16")))
    sheet = read_mesh(path)
    assert area(sheet) == pytest.approx(BRACKET)
    assert length(sheet, "boundary") == pytest.approx(240 + 18 * np.pi)
    assert cells_area(sheet, "Träger 板") == cells_area(sheet, 1)
    assert [cells_area(sheet, n) for n in (2, 3)] == pytest.approx([150 * np.pi, 1200])
    assert length(sheet, "hole-1") == pytest.approx(8 * np.pi)
    assert length(sheet, "wall") == pytest.approx(30)
    assert "unit, mm" in notes(sheet) and "pieces" not in notes(sheet)


def test_size_is_after_scaling_and_refine_follows_a_hole(save):
    path = save(
        flat(0, 0, 4, 2) - occ.WorkPlane().Circle(1, 1, 0.5).Face(),
        "a.brep",
        lambda text: text.replace("\n", " \r\n"),
    )
    sheet = read_mesh(path, scale=1e-3, size=2e-4, refine=1)
    assert area(sheet) == pytest.approx(1e-6 * (8 - np.pi / 4))
    assert cell_count(sheet) == pytest.approx(4 * 7.2 / 0.43 / 0.2**2, rel=0.25)
    assert "no unit" in notes(sheet)


def in_inches(text):
    inch = "CONVERSION_BASED_UNIT('INCH',#9001) LENGTH_UNIT() NAMED_UNIT(#9003) );\n"
    inch += "#9001 = LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE(2.54),#9002);\n"
    inch += "#9002 = ( LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT(.CENTI.,.METRE.) );\n"
    inch += "#9003 = DIMENSIONAL_EXPONENTS(1.,0.,0.,0.,0.,0.,0.);"
    return re.sub(r"LENGTH_UNIT\(\)[^;]*;", inch, text)


@pytest.mark.parametrize(
    ("change", "unit"), [(lambda text: text.replace(".MILLI.", "$"), "m"), (in_inches, "in")]
)
def test_lengths_stay_in_the_files_unit(save, change, unit):
    sheet = read_mesh(save(flat(0, 0, 3, 2), change=change))
    assert box(sheet) == pytest.approx([0, 0, 3, 2])
    assert f"unit, {unit}." in notes(sheet)


@pytest.mark.slow
def test_an_iges_tube_and_cone_have_no_slit_at_their_seams(iges):
    silo = occ.Compound([turned((3, 0, 0), (3, 0, 5)), turned((3, 0, 5), (0, 0, 7.25))])
    path = iges(silo, lambda x: x.replace(",2,2HMM,", ",1,2HIN,").replace("Filename", "F,lenaé"))
    sheet = read_mesh(path)
    assert area(sheet) == pytest.approx(41.25 * np.pi, rel=1e-4)
    assert length(sheet, "boundary") == pytest.approx(6 * np.pi)
    assert "unit, in." in notes(sheet)


@pytest.mark.slow
def test_a_cone_is_covered_once_up_to_its_tip(save):
    sheet = read_mesh(save(turned((3, 0, 0), (0, 0, 4))))
    assert area(sheet) == pytest.approx(15 * np.pi, rel=1e-3)
    assert length(sheet, "boundary") == pytest.approx(6 * np.pi)


def test_a_face_that_cannot_be_read_is_not_dropped(save):
    faces = occ.Compound([flat(0, 0, 1, 1), flat(1, 0, 1, 1)])
    with pytest.raises(InputError, match="only 1 of its 2 faces"):
        read_mesh(save(faces, change=lambda text: text.replace("= PLANE(", "= PLAIN(", 1)))


def test_a_closed_shell_is_no_solid_unless_iges_hides_that(save, iges):
    ball = read_mesh(save(occ.Sphere((0, 0, 0), 2).shells[0]))
    assert area(ball) == pytest.approx(16 * np.pi)
    assert "hollow" in notes(ball) and not details_of(ball).warnings
    assert "mid-surface" in details_of(read_mesh(iges(occ.Box((0, 0, 0), (1, 2, 3))))).warnings[0]


@pytest.mark.parametrize("gap", [0, 5e-3])
def test_a_rib_is_joined_to_the_middle_of_a_skin(save, gap):
    rib = swept((50, 10, gap), (50, 30, gap), (0, 0, 10))
    sheet = read_mesh(save(occ.Compound([flat(0, 0, 100, 50), rib])))
    assert details_of(sheet).surface.junction_length == pytest.approx(20, rel=1e-3)
    assert ("0.01 apart" in notes(sheet)) == bool(gap)


def test_a_wide_gap_stays_unless_the_tolerance_covers_it(save):
    path = save(occ.Compound([flat(0, 0, 50, 50), flat(50.1, 0, 50, 50)]))
    assert "2 separate pieces" in notes(read_mesh(path))
    assert length(read_mesh(path, tolerance=0.2), "boundary") == pytest.approx(300.2, rel=1e-3)


def test_overlaps_and_stray_curves_are_noted_and_the_files_side_can_be_kept(save):
    faces = [flat(0, 0, 5, 5).Reversed(), flat(4, 0, 5, 5).Reversed()]
    path = save(occ.Compound([*faces, occ.Segment((0, 0, 1), (1, 1, 1))]))
    sheet = read_mesh(path, side="file")
    assert area(sheet) == pytest.approx(45)
    assert "an area of 5," in notes(sheet) and "bound no face (1)" in notes(sheet)
    assert plane_normal(sheet) == pytest.approx([0, 0, -1])


def with_record(record):
    return lambda text: text.replace("DATA;", f"DATA;\n{record}")


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("a.step", lambda text: "", "is empty"),
        ("a.step", lambda text: text[:2000], "truncated"),
        ("a.brep", lambda text: text[:-40], "truncated"),
        ("a.step", lambda text: b"PK\3\4\0\0", "binary"),
        ("a.iges", lambda text: text, "another format"),
        ("a.step", lambda text: re.sub(r"#\d+ = PLANE[^;]*;", "", text), r"#\d+ is used"),
        ("a.step", with_record("#9000 = DOCUMENT_FILE('b.step','',$,#1,'',$);"), "other files"),
        ("a.step", lambda text: text.replace("= PLANE(", "= PLAIN("), "damaged"),
    ],
)
@pytest.mark.mpi
def test_a_bad_file_is_refused_with_its_cause(save, name, change, message):
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        read_mesh(save(flat(0, 0, 1, 1), name, change))


def test_a_truncated_iges_file_is_refused(iges):
    with pytest.raises(InputError, match="truncated"):
        read_mesh(iges(flat(0, 0, 1, 1), lambda text: text[:-200]))


def test_opencascade_is_shown_no_reference_to_a_document(save):
    change = with_record("#9000 = APPLIED_DOCUMENT_REFERENCE(#1,'',(#5));")
    text = save(flat(0, 0, 1, 1), change=change).read_text()
    assert "DOCUMENT" not in cad._step(text, [])[0]


@pytest.mark.mpi
def test_solids_wires_and_bad_options_are_refused(save):
    with pytest.raises(InputError, match="a solid.*mid-surface"):
        read_mesh(save(occ.Box((0, 0, 0), (9, 9, 1))))
    with pytest.raises(InputError, match="no faces"):
        read_mesh(save(occ.Segment((0, 0, 0), (1, 1, 1))))
    with pytest.raises(InputError, match="size = 1e-05 would give"):
        read_mesh(save(flat(0, 0, 1, 1)), size=1e-5)
    with pytest.raises(InputError, match="not to a CAD file"):
        read_mesh("a.step", smooth=True)
    with pytest.raises(InputError, match="belong to a CAD file"):
        read_mesh("a.msh", size=1)


@pytest.mark.mpi
def test_a_restart_takes_the_stored_sheet_while_the_file_is_the_same(save, monkeypatch):
    folder = save(flat(0, 0, 2, 1)).parent
    case, text = folder / "case.toml", '[mesh]\nfile = "a.step"\nsize = 1\nscale = 2\nrefine = 1'
    on_root(WORLD, lambda: case.write_text(text))

    def build():
        return build_sheet(Document.read(case), WORLD, None, folder / "sheet")

    write_sheet(first := build(), folder / "sheet")
    assert area(first) == pytest.approx(8)
    monkeypatch.setattr(meshing, "_ATTEMPTS", ())
    assert fingerprint(build(), whole=True) == fingerprint(first, whole=True)
    save(flat(0, 0, 3, 1))
    with pytest.raises(InputError, match="line 2: .*Netgen could not mesh"):
        build()


@pytest.mark.slow
@pytest.mark.mpi
def test_a_cantilever_of_two_faces_bends_as_a_beam(save):
    root = flat(0, 0, 40, 10)
    root.edges.Min(occ.X).name = "wall"
    sheet = read_mesh(save(occ.Compound([root, flat(40, 0, 60, 10).Reversed()])))
    steel = Material.elastic(youngs_modulus=2e5, poisson_ratio=0, thickness=0.5, extensible=True)
    plate = Plate(sheet, material=steel, supports=[Clamp("wall")], force=(0, 0, -1e-5))
    tip = solve(plate, probes=[(100, 5)]).probes[0][2]
    assert tip == pytest.approx(-1e-5 * 100**4 / 8 / (2e5 * 0.5**3 / 12), rel=2e-3)


def test_the_shared_bracket_is_in_one_piece(shared_files):
    sheet = read_mesh(shared_files / "cases" / "bracket.step")
    assert area(sheet) == pytest.approx(3120.97, abs=5e-3)
    assert "pieces" not in notes(sheet)
