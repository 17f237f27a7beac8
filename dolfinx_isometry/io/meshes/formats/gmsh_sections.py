"""The sections of a Gmsh file, and the numbers in them, whether as text or binary."""

import re
from collections.abc import Iterator

import numpy as np

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.text import narrowed, with_plain_lines
from dolfinx_isometry.parallel import Array

_FORMAT = re.compile(rb"\$MeshFormat\s+(\S+)\s+([01])\s+([48])[ \t]*(\r*\n|\r)")
_HEADING = re.compile(rb"^[ \t]*\$(\w+)[ \t]*(?:\n|\Z)", re.MULTILINE)
_CHUNK_BYTES = 1 << 22


class GmshFile:
    """A file of format 2 or 4.1."""

    def __init__(self, data: bytes) -> None:
        data = narrowed(data)
        header = _FORMAT.search(data)
        if header is None:
            raise InputError("the file is truncated or damaged in its $MeshFormat section")
        self.version = header[1].decode(errors="replace")
        if self.version not in ("2", "2.0", "2.1", "2.2", "4.1"):
            raise InputError(
                f"Gmsh's format {self.version} cannot be read. Save the mesh in format 4.1 or 2.2"
            )
        self.binary = header[2] == b"1"
        self.data = data if self.binary else with_plain_lines(data)
        one = data[header.end() : header.end() + 4]
        if self.binary and (header[4] != b"\n" or one not in (b"\1\0\0\0", b"\0\0\0\1")):
            raise InputError(
                "the binary file is truncated, or was damaged by being saved or copied as text"
            )
        order = ">" if one == b"\0\0\0\1" else "<"
        self.types = {
            "int": f"{order}i4",
            "size": f"{order}i{int(header[3])}",
            "real": f"{order}f8",
        }

    def sections(self) -> Iterator["Section"]:
        """The sections in order."""
        position = 0
        while heading := _HEADING.search(self.data, position):
            name = heading[1].decode()
            closing = b"$End" + heading[1]
            end = self.data.find(closing, heading.end())
            if end < 0:
                line = "" if self.binary else f", from line {self.line_at(heading.start())},"
                raise InputError(
                    f"the file is truncated: its ${name} section{line} has no $End{name}"
                )
            yield Section(self, name, heading.end(), end)
            position = end + len(closing)

    def line_at(self, position: int) -> int:
        """The number of the line that holds this byte."""
        return self.data.count(b"\n", 0, position) + 1


class Section:
    """A cursor over one section's numbers."""

    def __init__(self, file: GmshFile, name: str, start: int, end: int) -> None:
        self.file, self.name, self.start, self.end = file, name, start, end
        self._numbers: Array | None = None
        self._taken = 0

    def damaged(self, cause: str) -> InputError:
        """The error for a fault in this section."""
        line = "" if self.file.binary else f", from line {self.file.line_at(self.start) - 1},"
        return InputError(f"the ${self.name} section{line} is damaged: {cause}")

    def too_short(self) -> InputError:
        """The error for a section that ends early."""
        return self.damaged("it is truncated, with fewer numbers than it announces")

    def peek(self, kind: str) -> Array:
        """All that is left, as numbers of one kind, without moving on."""
        if self.file.binary:
            dtype = np.dtype(self.file.types[kind])
            offset = self.start + self._taken
            return np.frombuffer(
                self.file.data, dtype, (self.end - offset) // dtype.itemsize, offset
            )
        if self._numbers is None:
            self._numbers = self._parse()
        return self._numbers[self._taken :]

    def take(self, count: int, kind: str) -> Array:
        """The next numbers, of the kind "int", "size" or "real"."""
        numbers = self.peek(kind)
        if not 0 <= count <= len(numbers):
            raise self.too_short()
        self._taken += count * (numbers.itemsize if self.file.binary else 1)
        return numbers[:count].astype(np.float64) if kind == "real" else self.whole(numbers[:count])

    def integers(self, count: int, kind: str) -> list[int]:
        """The next few whole numbers."""
        return self.take(count, kind).tolist()

    def count_line(self) -> int:
        """The count that opens a section of format 2, which is text in a binary file too."""
        if not self.file.binary:
            return self.integers(1, "int")[0]
        line = re.compile(rb"\s*(\d{1,18})\n").match(self.file.data, self.start, self.end)
        if line is None:
            raise self.damaged("it does not start with a count")
        self._taken = line.end() - self.start
        return int(line[1])

    def records(self, count: int, fields: list[tuple[str, str, tuple[int, ...]]]) -> Array:
        """The next binary records, whose fields each have a name, a kind and a shape."""
        dtype = np.dtype([(name, self.file.types[kind], shape) for name, kind, shape in fields])
        offset = self.start + self._taken
        if offset + count * dtype.itemsize > self.end:
            raise self.too_short()
        self._taken += count * dtype.itemsize
        return np.frombuffer(self.file.data, dtype, count, offset)

    def whole(self, numbers: Array) -> Array:
        """The numbers as integers, which they must be."""
        if numbers.dtype.kind == "f":
            broken = ~(np.abs(numbers) <= 2**53) | (numbers != np.floor(numbers))
            if broken.any():
                raise self.damaged(f"{numbers[broken][0]:g} stands where a whole number belongs")
        return numbers.astype(np.int64)

    def finish(self) -> None:
        """Check that nothing is left over, which would mean that something was misread."""
        if self.file.binary:
            left = len(self.file.data[self.start + self._taken : self.end].strip())
        else:
            left = len(self.peek("real"))
        if left:
            raise self.damaged("it holds more numbers than it announces")

    def _parse(self) -> Array:
        data, start, parts = self.file.data, self.start, [np.zeros(0)]
        while start < self.end:
            stop = data.find(b"\n", start + _CHUNK_BYTES, self.end) + 1 or self.end
            try:
                parts.append(np.array(data[start:stop].split(), dtype=np.float64))
            except ValueError:
                raise self._not_a_number(start, stop) from None
            start = stop
        return np.concatenate(parts)

    def _not_a_number(self, start: int, stop: int) -> InputError:
        for word in re.compile(rb"\S+").finditer(self.file.data, start, stop):
            try:
                float(word[0])
            except ValueError:
                text = word[0][:40].decode(errors="replace")
                hint = ". Decimals take a point, not a comma" if "," in text else ""
                line = self.file.line_at(word.start())
                return InputError(f"line {line}, in ${self.name}: {text!r} is not a number{hint}")
        return self.damaged("it holds something that is not a number")
