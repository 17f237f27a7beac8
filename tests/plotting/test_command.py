"""`plot DIR`, as a user types it."""

import sys

import pytest
from launch import run_command
from PIL import Image

from dolfinx_isometry.cli import main


@pytest.mark.slow
def test_two_ranks_write_one_picture_and_one_line(results):
    done = run_command("plot", str(results), "--width", "300", ranks=2)
    file = results / "deformation.png"
    assert (done.returncode, done.stdout, done.stderr) == (0, f"Wrote {file}\n", "")
    with Image.open(file) as picture:
        assert picture.width == 300


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="hides Mesa from the Linux EGL loader")
def test_no_opengl_gives_one_message_and_no_crash(results):
    no_driver = {
        "VTK_DEFAULT_OPENGL_WINDOW": "vtkEGLRenderWindow",
        "__EGL_VENDOR_LIBRARY_FILENAMES": str(results / "absent.json"),
    }
    done = run_command("plot", str(results), ranks=2, env=no_driver)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 1
    assert "apt install libegl1" in line


def test_without_pyvista_only_charts_are_made(results, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "pyvista", None)
    assert main(["plot", str(results), "--convergence"]) == 0
    for words in ([], ["--surface"]):
        assert main(["plot", str(results), *words]) == 1
        assert "pip install pyvista" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "name", "start"),
    [
        ("--snapshots --field none --edges --width 300", "snapshots.png", b"\x89PNG"),
        ("--animate --at 0.5 1 --limits -1 1 --view -30 10 --width 200", "deformation.gif", b"GIF"),
        ("--refinement", "refinement.png", b"\x89PNG"),
        ("--no-marks --width 200", "deformation.png", b"\x89PNG"),
        ("--convergence", "convergence.png", b"\x89PNG"),
        ("--reactions --output new/curve.pdf", "new/curve.pdf", b"%PDF"),
        ("--surface --at 0.5 --subdivisions 2 --output half.ply", "half.ply", b"ply"),
    ],
)
def test_each_product_is_written(results, monkeypatch, words, name, start):
    monkeypatch.chdir(results)
    assert main(["plot", ".", *words.split()]) == 0
    assert (results / name).read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("absent", "absent is not a directory"),
        ("deformation", "has no deformation.pvd"),
        (". --convergence --edges", "--edges does not apply to --convergence"),
        (". --at 0.5 1", "several load factors"),
        (". --animate --output a.png", "writes a .gif"),
        (". --surface --output a.png", ".stl or .obj or .ply"),
        (". --surface --subdivisions 100000", "triangles"),
    ],
)
def test_bad_input_has_status_2(results, monkeypatch, capsys, words, message):
    monkeypatch.chdir(results)
    assert main(["plot", *words.split()]) == 2
    assert message in capsys.readouterr().err
