"""Who may write to a results directory, and what happens to the results that are there."""

import errno
import fcntl
import os
import re
from pathlib import Path
from typing import BinaryIO

from dolfinx_isometry.errors import InputError

MARKER = ".dolfinx-isometry"
SUMMARY = "summary.json"
HISTORY = "history.csv"
STEPS = "steps.csv"
MOTION = "motion.csv"
CASE = "case.json"
SHEET = "sheet"
SOLUTION = "solution"
CHECKPOINT = "checkpoint"


class ResultsDirectory:
    """One process's exclusive use of a directory. The system ends it if the process dies."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self._lock: BinaryIO | None = None

    def check(self) -> None:
        """Refuse a directory that cannot take results, and hold on to one that has some.

        Nothing on disk changes.
        """
        try:
            real = Path(os.path.realpath(self.path))
            nearest = next(path for path in (real, *real.parents) if path.exists())
            if not nearest.is_dir():
                raise InputError(f"cannot write results to {self.path}: {nearest} is a file")
            if not os.access(nearest, os.W_OK | os.X_OK):
                raise InputError(f"cannot write results to {self.path}: {nearest} is read-only")
            if (real / MARKER).exists():
                self._acquire()
            elif self._contents() and not {SUMMARY, HISTORY, SOLUTION} <= self._contents():
                raise InputError(
                    f"{self.path} holds files that are not results, such as "
                    f"{min(self._contents())!r}; choose a new or empty directory for the output"
                )
        except OSError as error:
            raise self._refusal(error) from None

    def claim(self, *, keep: bool = False) -> Path | None:
        """Take the directory. Earlier results, unless kept, move to the backup returned."""
        self.check()
        try:
            real = Path(os.path.realpath(self.path))
            real.mkdir(parents=True, exist_ok=True)
            self._acquire()
            if keep or not self._contents():
                return None
            if Path.cwd().is_relative_to(real):
                raise InputError(
                    f"{self.path} holds earlier results, which cannot move to a backup while it "
                    "is the working directory; choose another directory for the output"
                )
            backup = _next_backup(real)
            real.rename(backup)
            self.release()
            real.mkdir(exist_ok=True)
            self._acquire()
            return backup
        except OSError as error:
            raise self._refusal(error) from None

    def release(self) -> None:
        """Let other runs use the directory."""
        if self._lock is not None:
            self._lock.close()
            self._lock = None

    def _contents(self) -> set[str]:
        names = set(os.listdir(self.path)) if self.path.exists() else set()
        return names - {MARKER, ".DS_Store", "lost+found"}

    def _acquire(self) -> None:
        if self._lock is not None:
            return
        busy = InputError(
            f"another run is writing to {self.path}; give each run its own output directory"
        )
        self._lock = open(self.path / MARKER, "ab")  # noqa: SIM115
        try:
            fcntl.lockf(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            # Any other error is a file system without locks, which must not prevent a run.
            if error.errno in (errno.EACCES, errno.EAGAIN):
                self.release()
                raise busy from None
        # Another run may have moved the directory between the opening and the locking.
        if not os.path.samestat(os.fstat(self._lock.fileno()), os.stat(self.path / MARKER)):
            self.release()
            raise busy

    def _refusal(self, error: OSError) -> InputError:
        action = "move the earlier results in" if error.filename2 else "write results to"
        return InputError(
            f"cannot {action} {self.path}: {error.strerror}; choose another output directory"
        )


def _next_backup(path: Path) -> Path:
    pattern = re.compile(re.escape(path.name) + r"\.backup-([0-9]+)")
    taken = [
        int(found[1]) for name in os.listdir(path.parent) if (found := pattern.fullmatch(name))
    ]
    return path.with_name(f"{path.name}.backup-{max(taken, default=0) + 1}")
