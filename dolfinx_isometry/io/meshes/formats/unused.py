"""The records of an analysis that a file may hold beside its mesh, and what is said of them."""

import re
from collections.abc import Iterable

from dolfinx_isometry.io.meshes.contents import Contents

# Patterns for whole names without blanks: Abaqus's with *, PERMAS's with $, Nastran's in
# capitals, Kratos's in mixed case, and the numbered datasets and elements of UNV.
# Meshers write lines only to mark edges, so the types that they use count only with a section.
_WARNED = {
    "ties or welds": r"\*TIE \*FASTENER BG(SET|ADD) CWELD CFAST CSEAM CINTC TIE",
    "rigid links": r"\*RIGIDBODY R(BE\w+|BAR1?|ROD|TRPLT1?|SPLINE|SSCON|JOINT) element12[12]",
    "constraints": r"[*$]?MPC.* \*(EQUATION|\w*COUPLING|EMBEDDEDELEMENT|CYCLICSYMMETRYMODEL) "
    r"\w*Constraints dataset754 element181",
    "contact": r"[*$]?CONTACT(PAIR)? \*GAP BC(TSET|TABLE|TABL1|ONECT|ONP|BODY1?) CGAP "
    r"\w*Contact\w* element(15.|2..)",
    "offsets": r"OFFSET ZOFFS Z0",
    "beams or rods": r"\*(BEAM\w*|FRAME)SECTION TYPE=(B\d+|PIPE.*) trusses \$GEODAT(BEAM|FLANGE) "
    r"C(BAR|ROD|ONROD|BEAM|TUBE|BEND) \w*(Beam|Truss|Cable)\w* dataset776 element3.",
    "springs, dampers or connectors": r"TYPE=(SPRING|DASHPOT|CONN).* \*(ELASTIC)?FOUNDATION "
    r"C(ELAS.|DAMP.|VISC|BUSH(1D)?) GENEL \w*Spring\w* element1[34].",
    "added masses": r"\*NONSTRUCTURALMASS TYPE=(MASS|ROTARYI) CONM. CMASS. NSML?1? \$GEODATMASS "
    r"NodalConcentrated\w* element161",
}
_IN_A_CASE = {"ties or welds": "[[tie]]", "rigid links": "[[rigid]]", "added masses": "[[mass]]"}
_NOTED = (
    r"\*(\w*SECTION|MATERIAL|BOUNDARY|D?[CS]?LOAD|TEMPERATURE|INITIALCONDITIONS|NODALTHICKNESS) "
    r"P(SHELL|COMPG?|SHEAR|L?PLANE) MAT\d+ SPC[1D]? SUPORT1? PS (FORCE|MOMENT|ACCEL|PLOAD)\d? "
    r"GRAV RFORCE TEMP(D|P1)? \$(GEODAT\w*|ELPROP|MATERIAL|SUPPRESS|PRESCRIBE|\w+LOAD|INERTIA) "
    r"Properties (DISPLACEMENT|ROTATION)_. \w*(Load|_LOAD|_PRESSURE)\w* "
    r"dataset(75[056]|77[23]|78[29]|79[01]|171[046]|2437|2448|2470)"
)


def say_unused(contents: Contents, records: Iterable[str]) -> None:
    """Warn of the records that make the structure more than the sheet, and note its other data."""
    left = dict.fromkeys(records)

    def taken(patterns: str) -> str:
        found = [
            name for name in left if re.fullmatch(patterns.replace(" ", "|"), name.replace(" ", ""))
        ]
        for name in found:
            del left[name]
        return ", ".join(found)

    for kind, patterns in _WARNED.items():
        if names := taken(patterns):
            contents.warnings.append(
                f"The file has {kind} ({names}). The sheet is solved without, as its cells alone, "
                "so the answer may be far from that of the file's model."
                + (f" Give them in the case, as {_IN_A_CASE[kind]}." if kind in _IN_A_CASE else "")
            )
    if names := taken(_NOTED):
        contents.notes.append(
            f"The file's sections, materials, supports and loads are not used ({names}). "
            "Give them in the case."
        )
