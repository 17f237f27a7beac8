"""What is compiled, and a form cache that several jobs share."""

import io
import json
import os
import signal
import sys
import time
from contextlib import ExitStack

import numpy as np
import pytest
from launch import python_line, run_code, started
from plates import MODELS, made_of, strip

from dolfinx_isometry import Clamp, EdgeLoad, Plane, Plate, Progress, Rotation, solve
from dolfinx_isometry.fem import forms, jit
from dolfinx_isometry.fem.cells import Cells

AREA = """
from mpi4py import MPI
from dolfinx_isometry import rectangle
from dolfinx_isometry.fem.cells import Cells
from dolfinx_isometry.fem.forms import Form
cells = Cells(rectangle((0, 0), (3, 2), cells=(2, 2)))
area = Form(cells, (lambda s: 1 * s.dx,), {}).scalar()
print(round(MPI.COMM_WORLD.allreduce(area), 9))
"""


@pytest.mark.slow
@MODELS
def test_new_meshes_and_numbers_compile_nothing(monkeypatch, extensible):
    def run(s, cells):
        elastic = {"bending_stiffness": 3 * s, "poisson_ratio": 0.1 * s}
        plate = Plate(
            strip(cells, 2 * s),
            material=made_of(extensible, 0.02 * s, **elastic, curvature=np.diag([0.1 * s, 0])),
            supports=[Clamp("left", displacement=(s, 0, 0), rotation=Rotation((0, 1, 0), s))],
            force=(0, 0, 0.1 * s),
            edge_loads=[EdgeLoad("right", force=(0, 0, 0.01 * s), moment=0.02 * s)],
            obstacles=[Plane((0, 0, 9 * s), (0, 0, -1))],
        )
        penalty = "auto" if extensible else (100 * s, 70 * s)
        solve(plate, penalty=penalty, step=s, max_iterations=1)
        found = set(modules)
        modules.clear()
        return found

    def watched(comm, form):
        compiled = compile_form(comm, form)
        modules.append(compiled.module.__name__)
        return compiled

    modules, compile_form = [], forms.compile_form
    monkeypatch.setattr(forms, "compile_form", watched)
    first = run(1.0, (4, 2))
    assert first
    assert run(1.7, (5, 1)) <= first


@pytest.mark.slow
def test_the_key_has_ffcxs_options(tmp_path):
    def libraries(**options):
        (tmp_path / "ffcx_options.json").write_text(json.dumps(options))
        done = run_code(AREA, cwd=tmp_path, env={"XDG_CACHE_HOME": tmp_path})
        assert done.stdout.split() == ["6.0"], done.stderr
        found = list(tmp_path.rglob("*.so"))
        assert len({path.parent for path in found}) == len(found)
        return {path: path.stat().st_mtime_ns for path in found}

    usual, both = libraries(), libraries(table_atol=1e-12)
    assert len(usual) == 1 and len(both) == 2 and usual.items() < both.items()
    assert libraries() == both


def inside_and_around(s):
    return s.weight * s.dx + 100 * s.weight * s.ds


@pytest.mark.mpi
def test_a_form_runs_all_its_integrals():
    cells = Cells(strip())
    form = forms.Form(cells, (inside_and_around,), {"weight": cells.constant(2.0)})
    assert cells.comm.allreduce(form.scalar()) == pytest.approx(2 * 4 + 200 * 10, rel=1e-12)


@pytest.mark.slow
def test_jobs_that_start_together_on_a_cold_cache_all_succeed(tmp_path):
    with ExitStack() as stack:
        jobs = [
            stack.enter_context(
                started(python_line("-c", AREA, ranks=ranks), env={"XDG_CACHE_HOME": tmp_path})
            )
            for ranks in (1, 1, 2)
        ]
        for job in jobs:
            out, err = job.communicate(timeout=200)
            assert job.returncode == 0, err
            assert "6.0" in out


def test_a_job_killed_while_compiling_does_not_block_the_next(tmp_path):
    compiler, mark = tmp_path / "slow-cc", tmp_path / "compiling"
    compiler.write_text(f"#!/bin/sh\ntouch '{mark}'\nsleep 200\n")
    compiler.chmod(0o755)
    cache = {"XDG_CACHE_HOME": tmp_path}
    with started([sys.executable, "-c", AREA], env=cache | {"CC": compiler}) as job:
        while not mark.exists():
            assert job.poll() is None, job.stderr.read()
            time.sleep(0.05)
        os.killpg(job.pid, signal.SIGKILL)
    sources = list(tmp_path.rglob("*.c"))
    assert sources and not list(tmp_path.rglob("*.so"))
    result = run_code(AREA, env=cache, timeout=120)
    assert result.stdout.split() == ["6.0"], result.stderr
    # To this job, the other's could have been a live compilation on another node.
    assert all(source.exists() for source in sources)


@pytest.mark.slow
@pytest.mark.parametrize("damage", [os.remove, lambda path: path.write_bytes(b"")])
def test_a_cache_that_has_lost_a_library_rebuilds_it(tmp_path, damage):
    cache = {"XDG_CACHE_HOME": tmp_path}
    assert run_code(AREA, env=cache).stdout.split() == ["6.0"]
    (library,) = tmp_path.rglob("*.so")
    damage(library)
    assert run_code(AREA, env=cache).stdout.split() == ["6.0"]
    assert library.stat().st_size
    assert run_code(AREA, env=cache | {"CC": "false"}).stdout.split() == ["6.0"]


@pytest.mark.parametrize("fault", ["no compiler", "no cache"])
def test_what_stops_a_compilation_is_named(tmp_path, fault):
    (tmp_path / "file").touch()
    changes, words = {
        "no compiler": ({"XDG_CACHE_HOME": tmp_path, "CC": "false"}, "A C compiler"),
        "no cache": ({"XDG_CACHE_HOME": tmp_path / "file"}, "Set XDG_CACHE_HOME"),
    }[fault]
    last = run_code(AREA, env=changes).stderr.strip().splitlines()[-1]
    assert "IsometryError" in last and words in last


def test_a_run_says_once_that_it_is_compiling_and_only_if_it_is(tmp_path, monkeypatch):
    monkeypatch.setattr(jit, "_folder", lambda: tmp_path)
    cells, log = Cells(strip()), io.StringIO()
    for _ in range(2):
        with jit.announcing([Progress(log).on_compile]):
            for power in (17, 19):
                forms.Form(cells, (lambda s, power: s.x[0] ** power * s.dx, power), {})
        assert log.getvalue().count("compiling") == 1
