"""Files as programs save them: compressed, damaged, or text in any encoding and line ends."""

import codecs
import gzip
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

from dolfinx_isometry.errors import InputError

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_UNMARKED = {"utf-16-le": rb"(?:[\t\n\r -~]\0){8}", "utf-16-be": rb"(?:\0[\t\n\r -~]){8}"}
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")
_DEEPEST_INCLUDE = 50
# What Python raises on data that are not laid out as a reader expects.
MALFORMED = (TypeError, ValueError, AttributeError, LookupError, ArithmeticError, RecursionError)


@contextmanager
def refusing(cause: str, *kinds: type[Exception]) -> Iterator[None]:
    """Refuse errors of these kinds with a cause. An InputError gets it only if it is listed."""
    try:
        yield
    except kinds as error:
        if isinstance(error, InputError) and InputError not in kinds:
            raise
        said = error if isinstance(error, InputError) else " ".join(str(error).split())[:400]
        raise InputError(f"{cause}: {said or 'it ends early'}") from None


def read_file(path: Path, what: str, most: int = -1) -> bytes:
    """The first bytes of a file, or all of them, decompressed. Messages call it `what`."""
    with refusing(f"the {what} cannot be read", OSError, EOFError, zlib.error):
        if not path.is_file():
            found = "is a directory" if path.is_dir() else "is not a regular file"
            raise InputError(f"the {what} {found if path.exists() else 'does not exist'}")
        with open(path, "rb") as file:
            zipped = file.peek(3).startswith(b"\x1f\x8b\x08")
            data = (gzip.GzipFile(fileobj=file) if zipped else file).read(most)
    if not narrowed(data).strip():
        raise InputError(f"the {what} is empty")
    if (start := narrowed(data[:100]).lstrip()).startswith(b"version ") and b"git-lfs" in start:
        raise InputError(f"this is a Git LFS pointer, not the {what} itself. Run git lfs pull")
    return data


def marked_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, if the data start with its byte-order mark."""
    return next((encoding for mark, encoding in _MARKS.items() if data.startswith(mark)), None)


def narrowed(data: bytes) -> bytes:
    """The data without a byte-order mark, and as UTF-8 if it was UTF-16 or UTF-32."""
    unmarked = (encoding for encoding, pattern in _UNMARKED.items() if re.match(pattern, data))
    if encoding := marked_encoding(data) or next(unmarked, None):
        data = data.decode(encoding, errors="replace").encode()
    while data.startswith(codecs.BOM_UTF8):
        data = data.removeprefix(codecs.BOM_UTF8)
    return data


def with_plain_lines(text: bytes) -> bytes:
    """The text with Unix line ends, and without the end-of-file character of DOS."""
    text = text.removesuffix(b"\x1a")
    return re.sub(rb"\r+\n|\r", b"\n", text) if b"\r" in text else text


def decoded(text: bytes) -> tuple[str, bool]:
    """The text, and whether it was not UTF-8, so that its code page had to be guessed."""
    try:
        return text.decode(), False
    except UnicodeDecodeError:
        return text.decode("cp1252", errors="replace"), True


def code_page_note(what: str) -> str:
    """The sentence that owns up to a guessed code page."""
    return (
        f"{what} is not UTF-8, and was read as Windows-1252. If a name looks wrong, select the "
        "group by number or save the file as UTF-8."
    )


def is_text(data: bytes) -> bool:
    """Whether the data are text, in any encoding."""
    return not _CONTROL.search(narrowed(data))


def as_text(data: bytes, notes: list[str]) -> str:
    """The text with Unix line ends. A guess at its code page goes into the notes."""
    text, guessed = decoded(with_plain_lines(narrowed(data)))
    if guessed and (note := code_page_note("The file")) not in notes:
        notes.append(note)
    return text


def as_xml(data: bytes, notes: list[str]) -> ElementTree.Element:
    """The root of an XML file."""
    data = narrowed(data).lstrip()
    if decoded(data)[1]:
        # It may declare its encoding.
        with suppress(ElementTree.ParseError, LookupError, ValueError):
            return ElementTree.fromstring(data)
    with refusing("the XML is truncated or damaged", ElementTree.ParseError):
        return ElementTree.fromstring(as_text(data, notes))


def real(word: str) -> float:
    """A number as Fortran reads it: 1.5D-3 and 1.5-3 are 1.5e-3, and a blank is 0."""
    try:
        return float(word or 0)
    except ValueError:
        parts = re.fullmatch(r"([-+]?(?:\d+\.\d*|\.\d+|\d+(?=[dD])))[dD]?([-+]?\d+)", word)
        if parts is None:
            raise InputError(f"{word[:40]!r} is not a number") from None
        return float(f"{parts[1]}e{parts[2]}")


def is_given(word: str) -> bool:
    """Whether a field holds a name, or a number other than 0."""
    return bool(re.match(r"[-+.0]*[1-9]|[A-Za-z]", word))


def whole(word: str) -> int:
    """A whole number that fits in an array."""
    if not re.fullmatch(r"[-+]?[0-9]{1,18}", word):
        raise InputError(f"{word[:40]!r} is not a whole number")
    return int(word)


@dataclass(frozen=True)
class Source:
    """A text file that may include others, with the files that led to it."""

    chain: tuple[Path, ...]
    text: str

    def lines(self) -> Iterator[tuple[str, str]]:
        """Where each line that is not blank stands, and its text."""
        of = f" of {self.chain[-1].name}" if self.chain[1:] else ""
        for number, line in enumerate(self.text.split("\n"), 1):
            if line.strip():
                yield f"line {number}{of}", line

    def include(self, name: str, where: str, notes: list[str]) -> "Source":
        """The file of this name, beside this one or beside the first."""
        paths = [self.chain[end].parent / name.replace("\\", "/") for end in (-1, 0)]
        path = next(filter(os.path.isfile, paths), None)
        if path is None:
            raise InputError(f"{where}: the included file {name!r} does not exist at {paths[0]}")
        if any(map(path.samefile, self.chain)) or len(self.chain) > _DEEPEST_INCLUDE:
            circle = " includes ".join(link.name for link in (*self.chain, path))
            raise InputError(f"{where}: the includes are circular: {circle}")
        return Source((*self.chain, path), as_text(path.read_bytes(), notes))
