"""Text files as editors and shells save them: byte-order marks, UTF-16, code pages, CRLF."""

import codecs
import re

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_UNMARKED = {"utf-16-le": rb"(?:[\t\n\r -~]\0){8}", "utf-16-be": rb"(?:\0[\t\n\r -~]){8}"}


def narrowed(data: bytes) -> bytes:
    """The data without a byte-order mark, and as UTF-8 if it was UTF-16 or UTF-32."""
    encodings = [encoding for mark, encoding in _MARKS.items() if data.startswith(mark)]
    encodings += [encoding for encoding, pattern in _UNMARKED.items() if re.match(pattern, data)]
    if encodings:
        data = data.decode(encodings[0], errors="replace").encode()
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
