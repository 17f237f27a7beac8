"""`info` and `--help`, with DOLFINx and without, and what the command takes from its shell."""

import json

import cases
import dolfinx
import pytest
from launch import run_code, run_command

from dolfinx_isometry.cli import COMMANDS, main

BARE = """
    import sys
    sys.modules.update(dict.fromkeys(["dolfinx", "mpi4py", "petsc4py", "ufl", "pyvista"]))
    from dolfinx_isometry.cli import main
    sys.exit(main())
"""


def test_info_names_the_stack(capsys):
    assert main(["info"]) == 0
    printed = capsys.readouterr().out
    assert dolfinx.__version__ in printed and "mumps" in printed


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        (["info"], 1, "missing: mpi4py cannot be imported"),
        (["--help"], 0, "Exit status"),
        *(([name, "--help"], 0, f"usage: dolfinx-isometry {name}") for name in COMMANDS),
        (["run", "case.toml"], 2, "conda install"),
        ([], 2, "--help"),
    ],
)
def test_without_dolfinx(words, status, message):
    job = run_code(BARE, *words)
    assert job.returncode == status
    assert message in (job.stderr if status == 2 else job.stdout)
    assert "Traceback" not in job.stderr


@pytest.mark.parametrize("compiler", ["no-such-compiler -O2", " ", "'cc"])
def test_info_fails_without_a_compiler(monkeypatch, capsys, compiler):
    monkeypatch.setenv("CC", compiler)
    assert main(["info"]) == 1
    assert "missing: the C compiler" in capsys.readouterr().out


def test_info_says_that_a_later_dolfinx_is_untested(monkeypatch, capsys):
    monkeypatch.setattr(dolfinx, "__version__", "0.12.0.dev0")
    assert main(["info"]) == 0
    assert "0.12.0.dev0 (newer than any that is tested)" in capsys.readouterr().out


def test_petsc_gets_each_word_as_it_was_typed():
    values = ["my file.txt", "it's", 'a "b" c', ":log[1].txt", "größe", "back\\slash", "-1e-3"]
    words = [word for n, value in enumerate(values) for word in (f"-word{n}", value)]
    script = """
        import json
        from dolfinx_isometry.cli import main
        main()
        from petsc4py import PETSc
        options = PETSc.Options()
        print(json.dumps([options.getString(name) for name in [*map("word{}".format, range(8))]]))
    """
    env = {"PETSC_OPTIONS": "-word0 overridden -word7 kept"}
    job = run_code(script, "run", "absent.toml", "--", *words, env=env)
    assert json.loads(job.stdout) == [*values, "kept"], job.stderr


NO_HOME = {"HOME": "/dev/null", "XDG_CONFIG_HOME": None, "XDG_CACHE_HOME": None}


@pytest.fixture
def case(tmp_path):
    (tmp_path / "strip.toml").write_text(cases.CANTILEVER)
    return tmp_path / "strip.toml"


def test_without_a_home_info_asks_for_a_cache():
    job = run_command("info", env=NO_HOME)
    assert (job.returncode, job.stderr) == (1, "")
    assert "set XDG_CACHE_HOME" in job.stdout


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_without_a_home_a_run_needs_only_a_cache(case, ranks):
    job = run_command("run", case, env=NO_HOME, ranks=ranks)
    assert job.returncode == 1
    assert "XDG_CACHE_HOME" in job.stderr and "Traceback" not in job.stderr
    cache = dolfinx.jit.DOLFINX_DEFAULT_JIT_OPTIONS["cache_dir"][0].parent
    job = run_command("run", case, env=NO_HOME | {"XDG_CACHE_HOME": cache}, ranks=ranks)
    assert (job.returncode, job.stderr) == (0, "")
