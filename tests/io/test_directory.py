"""Nothing that is in a directory is ever lost."""

import errno
import fcntl
import os
import sys

import pytest
from launch import started

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.directory import ResultsDirectory


def fill(path, text):
    directory = ResultsDirectory(path)
    backup = directory.claim()
    (path / "history.csv").write_text(text)
    directory.release()
    return backup


def test_backups_are_numbered_in_order(tmp_path):
    path = tmp_path / "deep" / "out [1]"
    backups = [fill(path, text) for text in "abc"]
    assert backups == [None, *(path.with_name(f"out [1].backup-{n}") for n in (1, 2))]
    assert [(p / "history.csv").read_text() for p in (*backups[1:], path)] == list("abc")
    backups[1].rename(tmp_path / "kept")
    assert fill(path, "d").name == "out [1].backup-3"


def test_a_link_to_scratch_space_stays_a_link(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "scratch")
    fill(tmp_path / "link", "a")
    assert fill(tmp_path / "link", "b") == tmp_path / "scratch.backup-1"
    assert (tmp_path / "scratch/history.csv").read_text() == "b"


def test_other_files_are_not_moved(tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    with pytest.raises(InputError, match="not results, such as 'thesis.tex'"):
        ResultsDirectory(tmp_path).claim()
    with pytest.raises(InputError, match="thesis.tex is a file"):
        ResultsDirectory(tmp_path / "thesis.tex" / "out").claim()
    assert os.listdir(tmp_path) == ["thesis.tex"]


def test_the_working_directory_is_not_moved(tmp_path, monkeypatch):
    fill(tmp_path / "out", "a")
    monkeypatch.chdir(tmp_path / "out")
    with pytest.raises(InputError, match="working directory"):
        ResultsDirectory(".").claim()


def test_checking_changes_nothing(tmp_path):
    ResultsDirectory(tmp_path / "new" / "out").check()
    assert not os.listdir(tmp_path)


def test_a_live_process_keeps_others_out_and_a_dead_one_does_not(tmp_path):
    holder = (
        "import sys, time; from dolfinx_isometry.io.directory import ResultsDirectory as R;"
        "held = R(sys.argv[1]); held.claim(); print(flush=True); time.sleep(60)"
    )
    with started([sys.executable, "-c", holder, tmp_path / "out"]) as process:
        assert process.stdout.readline() == "\n"
        with pytest.raises(InputError, match="another run"):
            ResultsDirectory(tmp_path / "out").check()
    assert fill(tmp_path / "out", "a") is None


def test_a_file_system_without_locks_still_takes_results(tmp_path, monkeypatch):
    def refuse(*arguments):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "lockf", refuse)
    fill(tmp_path / "out", "a")
    assert (fill(tmp_path / "out", "b") / "history.csv").read_text() == "a"
