"""Our own stored files. A killed job or a full disk leaves the old one or the new one."""

import errno
import json
import math
import os
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from dolfinx_isometry.errors import InputError, IsometryError, OutputError
from dolfinx_isometry.io.text import MALFORMED, refusing
from dolfinx_isometry.records import FORMAT


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Put the system's refusal to write `path` into words."""
    try:
        yield
    except IsometryError:
        raise
    except OSError as error:
        raise OutputError(f"cannot write {path}: {error.strerror or error}") from error


def reading(path: Path) -> AbstractContextManager[None]:
    """Put what goes wrong with a stored file's contents into words."""
    return refusing(f"{path} is damaged or unreadable", OSError, EOFError, *MALFORMED)


def read_json(path: Path) -> dict[str, Any] | None:
    """A stored JSON file, on this rank, or None if there is none. A newer format is refused."""
    with reading(path), suppress(FileNotFoundError, NotADirectoryError):
        stored = json.loads(path.read_bytes())
        if stored.get("format", 1) > FORMAT:
            raise InputError(
                f"{path} has format {stored['format']}, from a newer version. This one reads "
                f"format {FORMAT}: upgrade dolfinx-isometry"
            )
        return stored
    return None


def remove(paths: Iterable[Path]) -> None:
    """Delete files that are no longer needed, if that can be done."""
    for path in paths:
        with suppress(OSError):
            path.unlink()


def replace_file(path: Path, content: bytes) -> None:
    """Write a whole file in one move, on this rank, and wait until the disk has it."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with writing(path):
            with open(partial, "wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
    finally:
        remove([partial])
    with suppress(OSError):  # Not every file system can sync a directory.
        descriptor = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def strict_json(value: Any) -> str:
    """JSON that every parser reads: a number that is not finite becomes null."""
    return json.dumps(_plain(value), indent=2, allow_nan=False) + "\n"


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def append_file(path: Path, content: bytes, *, over: bytes = b"", sync: bool = True) -> int:
    """Add to a file on this rank, before its ending `over`, and return its size.

    A full disk leaves the file as it was.
    """
    with writing(path), open(path, "r+b", buffering=0) as file:
        size = file.seek(0, os.SEEK_END)
        try:
            # Blanks take the room first, so that the ending is only ever overwritten whole.
            added = b" " * len(content) if over else content
            if file.write(added) < len(added):
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            if over:
                os.pwrite(file.fileno(), content + over, size - len(over))
            if sync:
                os.fsync(file.fileno())
        except OSError:
            os.pwrite(file.fileno(), over, size - len(over))
            file.truncate(size)
            raise
        return size + len(content)
