"""The package's imports, counting those inside functions."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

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


def reached_from(folder):
    """The modules that a folder imports, directly or through others, without the package's name."""
    reached = [module for module in FILES if f"{module}.".startswith(f"{PACKAGE}.{folder}.")]
    assert reached
    for module in reached:
        reached += GRAPH[module].difference(reached)
    return {module.removeprefix(f"{PACKAGE}.") for module in reached}


def within(folder, modules):
    return {module for module in modules if f"{module}.".startswith(f"{folder}.")}


def test_the_solver_knows_no_particular_model():
    assert within("models", reached_from("solver")) <= {"models.base", "models.derivatives"}


def test_the_solver_knows_no_particular_term():
    """A `Body` holds the plate's section and supports, which have no energy of their own."""
    shared = {"base", "deformation", "body", "section", "supports", "marks"}
    shared |= {"mirror", "ramped", "laminate"}
    assert within("terms", reached_from("solver")) <= {f"terms.{name}" for name in shared}
    solver = [module for module in FILES if module.startswith(f"{PACKAGE}.solver")]
    named = within(f"{PACKAGE}.terms", set().union(*(GRAPH[module] for module in solver)))
    assert named == {f"{PACKAGE}.terms.base", f"{PACKAGE}.terms.deformation"}


def test_the_shared_terms_know_no_model():
    assert within("models", reached_from("terms")) == set()


@pytest.mark.parametrize(("one", "other"), [("isometric", "koiter"), ("koiter", "isometric")])
def test_neither_model_imports_the_other(one, other):
    assert within(f"models.{other}", reached_from(f"models.{one}")) == set()
