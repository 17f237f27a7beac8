"""The package's imports, counting those inside functions."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

PACKAGE = "dolfinx_isometry"
ROOT = Path(__file__).resolve().parents[1]
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / PACKAGE).rglob("*.py")
}


def imports(module):
    """The modules of the package that a module names in any import statement."""
    path, found = FILES[module], set()
    home = module if path.name == "__init__.py" else module.rpartition(".")[0]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), home)
            names = (f"{source}.{alias.name}" for alias in node.names)
            found |= {name if name in FILES else source for name in names}
    return found & FILES.keys()


GRAPH = {module: imports(module) for module in FILES}


def test_imports_inside_functions_count():
    assert f"{PACKAGE}.io.writer" in GRAPH[f"{PACKAGE}.solution"]


def test_there_is_no_cycle():
    assert set(TopologicalSorter(GRAPH).static_order()) == FILES.keys()


def test_the_solver_knows_no_particular_term():
    """Not through another module either."""
    reached = [module for module in FILES if module.startswith(f"{PACKAGE}.solver")]
    for module in reached:
        reached += GRAPH[module].difference(reached)
    terms = {module for module in reached if module.startswith(f"{PACKAGE}.terms.")}
    assert terms == {f"{PACKAGE}.terms.base"}
