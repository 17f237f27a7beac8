"""The package's imports, counting those inside functions."""

import ast
from collections import Counter
from graphlib import CycleError, TopologicalSorter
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


def folder_of(module, depth):
    """The folder at this depth that a module is in, or None if it lies higher up."""
    parts = FILES[module].relative_to(ROOT / PACKAGE).parts[:-1]
    return parts[:depth] if len(parts) >= depth else None


def folder_graph(graph, depth):
    """Which of the folders at a depth import which others."""
    folders = {}
    for module, others in graph.items():
        if own := folder_of(module, depth):
            used = {folder_of(other, depth) for other in others} - {None, own}
            folders.setdefault(own, set()).update(used)
    return folders


@pytest.mark.parametrize("depth", [1, 2])
def test_no_folders_are_in_a_cycle(depth):
    folders = folder_graph(GRAPH, depth)
    assert set(TopologicalSorter(folders).static_order()) == folders.keys()


def test_no_folder_has_too_many_files_to_take_in():
    assert max(Counter(path.parent for path in FILES.values()).values()) <= 20


def test_a_cycle_of_folders_is_seen_where_the_modules_have_none():
    graph = GRAPH | {f"{PACKAGE}.solver.timetable": {f"{PACKAGE}.models.derivatives"}}
    TopologicalSorter(graph).prepare()
    with pytest.raises(CycleError):
        TopologicalSorter(folder_graph(graph, 1)).prepare()


def test_the_solver_knows_no_model_and_no_term():
    reached = reached_from("solver")
    assert within("models", reached) | within("terms", reached) == set()


def test_no_model_calls_a_solver():
    """A model lists its problems. Only the run has a minimiser, or follows a load path."""
    for path in (ROOT / PACKAGE / "models").rglob("*.py"):
        names = {node.id for node in ast.walk(ast.parse(path.read_bytes())) if hasattr(node, "id")}
        assert not names & {"Minimiser", "Continuation", "ArcLength"}, path


def test_the_shared_terms_know_no_model():
    assert within("models", reached_from("terms")) == set()


@pytest.mark.parametrize(("one", "other"), [("isometric", "koiter"), ("koiter", "isometric")])
def test_neither_model_imports_the_other(one, other):
    assert within(f"models.{other}", reached_from(f"models.{one}")) == set()
