"""What a file holds beside its mesh is named: in a warning if it is part of the structure."""

from mpi4py import MPI

import meshio
import pytest
from mesh_samples import ELEMENTS, NODES, POINTS, UNV, dataset, save

from dolfinx_isometry.io.meshes import read_mesh
from dolfinx_isometry.io.meshes.formats import read_contents
from dolfinx_isometry.parallel import on_root
from dolfinx_isometry.sheet.meshes.description import describe

pytestmark = pytest.mark.usefixtures("in_process")
GRIDS = "".join(f"GRID,{n},,{x}.,{y}.,0.\n" for n, (x, y, _) in enumerate(POINTS, 1))
TRUSS = "*Element, type=T3D2, elset=rim\n9, 1, 2\n"


def read(tmp_path, suffix, extra):
    path = tmp_path / f"p.{suffix}"
    if suffix in ("mdpa", "post"):
        meshio.write_points_cells(path, POINTS, {"triangle": [[0, 1, 4]], "line": [[0, 1]]})
        head, end, tail = path.read_text().partition("$FIN")
        return read_contents(save(path, f"{head}{extra}\n{end}{tail}"))
    texts = {
        "inp": f"{NODES}{ELEMENTS}{extra}\n",
        "bdf": f"{GRIDS}CTRIA3,1,1,1,2,5\n{extra}\nENDDATA\n",
        "unv": UNV + extra,
    }
    return read_contents(save(path, texts[suffix]))


@pytest.mark.parametrize(
    ("suffix", "extra", "kind", "name"),
    [
        ("inp", "*Tie, name=weld\na, b", "ties", "*TIE"),
        ("inp", "*fastener, interaction name=f", "ties", "*FASTENER"),
        ("inp", "*Rigid  Body, ref node=1, nset=a", "rigid links", "*RIGID BODY"),
        ("inp", "*MPC\nBEAM, 1, 2", "constraints", "*MPC"),
        ("inp", "*Equation\n2\n1, 1, 1., 2, 1, -1.", "constraints", "*EQUATION"),
        ("inp", "*Kinematic Coupling, ref node=1", "constraints", "*KINEMATIC COUPLING"),
        ("inp", "*Contact Pair, interaction=i\na, b", "contact", "*CONTACT PAIR"),
        ("inp", "*Shell Section, elset=a, offset=SPOS\n1.", "offsets", "OFFSET"),
        ("inp", "*Shell General Section, OFFSET=-.05", "offsets", "OFFSET"),
        ("inp", "*Element, type=B31\n9, 1, 2", "beams", "TYPE=B31"),
        ("inp", "*Beam Section, elset=a", "beams", "*BEAM SECTION"),
        ("inp", TRUSS + "*Solid Section, elset=RIM", "beams", "trusses"),
        ("inp", "*Element, type=SpringA\n9, 1, 6", "springs", "TYPE=SPRINGA"),
        ("inp", "*Element, type=MASS\n9, 1", "added masses", "TYPE=MASS"),
        ("bdf", "BGSET,1,2,3", "ties", "BGSET"),
        ("bdf", "CWELD,7,1,,ALIGN,1,2", "ties", "CWELD"),
        ("bdf", "rbe2,7,1,123456,2", "rigid links", "RBE2"),
        ("bdf", "RBE3    7               1       123", "rigid links", "RBE3"),
        ("bdf", "RBAR*   7\n*", "rigid links", "RBAR"),
        ("bdf", "MPC,1,1,1,1.,2,1,-1.", "constraints", "MPC"),
        ("bdf", "BCTSET,1,2,3", "contact", "BCTSET"),
        ("bdf", "CTRIA3,2,1,1,5,4,,.5", "offsets", "ZOFFS"),
        ("bdf", "CQUAD4,2,1,2,3,6,5,0.,-1.-3", "offsets", "ZOFFS"),
        ("bdf", "CTRIA6,2,1,1,5,4\n,,.5", "offsets", "ZOFFS"),
        ("bdf", "CQUAD8,2,1,2,3,6,5\n,,,,,,,,.5", "offsets", "ZOFFS"),
        ("bdf", "PCOMP,1,0.\n,1,.1,0.", "offsets", "Z0"),
        ("bdf", "CBAR,7,2,1,2,0.,0.,1.\nPBARL,2,1,,ROD", "beams", "CBAR"),
        ("bdf", "CELAS2,7,1.,1,3", "springs", "CELAS2"),
        ("bdf", "CONM2,7,1,,1.", "added masses", "CONM2"),
        ("unv", dataset(2412, "50 122 1 1 7 3", "1 2 3"), "rigid links", "element 122"),
        ("unv", dataset(2412, "50 136 1 1 7 2", "1 6"), "springs", "element 136"),
        ("unv", dataset(754, "1 1", "set"), "constraints", "dataset 754"),
        ("post", "$MPC RIGID", "constraints", "$MPC"),
        ("post", "$geodat beam", "beams", "$GEODAT BEAM"),
        ("mdpa", "Begin Constraints Linear\nEnd Constraints", "constraints", "Constraints"),
    ],
)
def test_more_structure_than_the_sheet_is_a_warning(tmp_path, suffix, extra, kind, name):
    (warning,) = read(tmp_path, suffix, extra).warnings
    assert warning.startswith(f"The file has {kind}")
    assert f"({name})" in warning


@pytest.mark.parametrize(
    ("suffix", "extra", "names"),
    [
        (
            "inp",
            "*Shell Section, offset=0.0E0\n*Material\n*Boundary\n*Cload\n*Cload\n*Dsload",
            "*SHELL SECTION, *MATERIAL, *BOUNDARY, *CLOAD, *DSLOAD",
        ),
        ("inp", TRUSS + "*Solid Section, elset=plane", "*SOLID SECTION"),
        ("bdf", "PSHELL,1\nMAT1,1\nSPC1,1\nPLOAD4,1", "PSHELL, MAT1, SPC1, PLOAD4"),
        ("bdf", "PCOMP,1,-.3,,,,,,SYM\n,1,.1,0.,,,,45.\n,1,.1", "PCOMP"),
        ("bdf", "GRID,9,,0.,0.,1.,,123", "PS"),
        ("unv", dataset(791, "1 1", "held") + dataset(790, "1"), "dataset 791, dataset 790"),
        ("post", "$SUPPRESS DOFS = 1\n$CONLOAD", "$SUPPRESS, $CONLOAD"),
        ("mdpa", "Begin Properties 1\nTHICKNESS 1\nEnd Properties", "Properties"),
    ],
)
def test_what_a_case_gives_shares_one_note(tmp_path, suffix, extra, names):
    contents = read(tmp_path, suffix, extra)
    (note,) = contents.notes
    assert f"supports and loads are not used ({names})" in note
    assert not contents.warnings


@pytest.mark.parametrize(
    ("suffix", "extra"),
    [
        ("inp", TRUSS + "** *Tie\n*Heading\n*Node Output"),
        ("bdf", "CBAR,7,2,1,2,0.,0.,0.\nCQUAD4,2,1,2,3,6,5,30.,0.0\n$ RBE2"),
        *((suffix, "") for suffix in ("unv", "post", "mdpa")),
    ],
)
def test_a_mesh_alone_says_nothing(tmp_path, suffix, extra):
    contents = read(tmp_path, suffix, extra)
    assert contents.notes == contents.warnings == []


@pytest.mark.mpi
def test_a_tie_reaches_the_user(shared_tmp_path):
    on_root(MPI.COMM_WORLD, lambda: save(shared_tmp_path / "p.inp", f"{NODES}{ELEMENTS}*Tie\n"))
    assert "ties or welds (*TIE)" in describe(read_mesh(shared_tmp_path / "p.inp"))
