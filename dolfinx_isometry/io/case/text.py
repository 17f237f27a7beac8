"""TOML as people save and type it, with the line of every key."""

import re
import tomllib
from collections.abc import Iterator
from typing import Any

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.text import marked_encoding

Key = tuple[str | int, ...]

_TOKEN = re.compile(
    r"""(?P<comment>\#[^\n]*)
    |(?P<string>"{3}(?:\\.|[^\\])*?"{3,5}|'{3}.*?'{3,5}|"(?:\\[^\n]|[^"\\\n])*"|'[^'\n]*')
    |(?P<curly>[“„][^“”"\n]*[”“]|‘[^’\n]*’)
    |(?P<plain>[^\#"'“„‘\n]+|.)""",
    re.VERBOSE | re.DOTALL,
)
_INVISIBLE = {**dict.fromkeys("\xa0\u2009\u202f\u3000\x0c", " "), **dict.fromkeys("\ufeff\u200b")}
_TYPOGRAPHY = str.maketrans({**_INVISIBLE, "−": "-", "–": "-"})
_LONE_BACKSLASH = re.compile(r"(\\\\|\\u[0-9a-fA-F]{4})|\\")
_NO_LEADING_DIGIT = re.compile(r"(?<![\w.])\.(?=\d)")
_NO_TRAILING_DIGIT = re.compile(r"(?<=\d)\.(?=e[-+]?\d|[\s,\]}]|$)")


def decode(content: bytes) -> str:
    """A file's text with Unix line ends. Bytes of an unknown code page become surrogates."""
    encoding = marked_encoding(content)
    if encoding is None and b"\0" in content[:2]:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8-sig", "strict" if encoding else "surrogateescape")
    except UnicodeError:
        raise InputError("this is not a whole text file; save it as UTF-8") from None
    return re.sub(r"\r+\n|\r", "\n", text).rstrip("\x1a")


def has_unknown_bytes(text: str) -> bool:
    """Whether `decode` met bytes in this text that are not UTF-8."""
    return re.search("[\ud800-\udfff]", text) is not None


def parse(text: str) -> tuple[dict[str, Any], dict[Key, int]]:
    """The tables of a TOML text, with bare keys in lower case, and the line of each key."""
    statements = list(_statements(text))
    try:
        tables = tomllib.loads("".join(statement for _, statement in statements))
        return tables, _lines(statements)
    except (ValueError, RecursionError) as error:
        raise InputError(_explain(error, text, statements[-1][0])) from None


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Each header or assignment with its first line, respelled as strict TOML."""
    line, depth, statement = 1, 0, ""
    for match in _TOKEN.finditer(text + "\n"):
        kind, token = match.lastgroup, match.group()
        if kind == "comment":
            continue
        if kind == "curly":
            token = f'"{token[1:-1]}"'
        if kind == "plain":
            token = token.translate(_TYPOGRAPHY).lower()
            token = _NO_TRAILING_DIGIT.sub(".0", _NO_LEADING_DIGIT.sub("0.", token))
            depth += sum(map(token.count, "[{")) - sum(map(token.count, "]}"))
        elif token[0] == '"' and re.search(r"\bfile\"?\s*=\s*$", statement[-80:]):
            # In "meshes\new.msh" the backslash is a separator, though TOML reads a line feed.
            token = _LONE_BACKSLASH.sub(lambda found: found[1] or r"\\", token)
        statement += token
        if token == "\n" and depth <= 0:
            yield line, statement
            line, depth, statement = line + statement.count("\n"), 0, ""
    if statement:
        yield line, statement


def _lines(statements: list[tuple[int, str]]) -> dict[Key, int]:
    lines: dict[Key, int] = {}
    repeats: dict[Key, int] = {}
    table: Key = ()
    for line, statement in statements:
        entries = list(_entries(tomllib.loads(statement)))
        if statement.lstrip().startswith("["):
            names = [name for name in entries[-1][0] if isinstance(name, str)]
            table = ()
            for count, name in enumerate(names, start=1):
                table += (name,)
                lines.setdefault(table, line)
                if count == len(names) and statement.lstrip().startswith("[["):
                    repeats[table] = repeats.get(table, -1) + 1
                if table in repeats:
                    table += (repeats[table],)
            lines[table] = line
        else:
            opens = _opening_lines(statement)
            for path, value in entries:
                if isinstance(value, dict) and isinstance(path[-1], int):
                    keys = [table + path, *dict(_entries(value, table + path))]
                    lines |= dict.fromkeys(keys, line + next(opens))
                lines.setdefault(table + path, line)
    return lines


def _opening_lines(statement: str) -> Iterator[int]:
    """How many lines down each table that is an entry of a list begins."""
    bare = _TOKEN.sub(lambda found: found["plain"] or "\n" * found[0].count("\n"), statement)
    return (bare.count("\n", 0, found.end()) for found in re.finditer(r"[\[,]\s*\{", bare))


def _entries(value: Any, key: Key = ()) -> Iterator[tuple[Key, Any]]:
    if isinstance(value, dict | list):
        for name, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield (*key, name), item
            yield from _entries(item, (*key, name))


def _explain(error: Exception, text: str, last_statement: int) -> str:
    if not isinstance(error, tomllib.TOMLDecodeError):
        return "a value is too long or too deeply nested"
    cause, _, place = str(error).rpartition(" (at ")
    found = re.match(r"line (\d+)", place)
    lines = text.split("\n")
    number = min(int(found[1]) if found else last_statement, len(lines))
    source = lines[number - 1].strip()
    code = source.partition("#")[0]
    hint = ""
    if "overwrite" in cause or "twice" in cause:
        hint = "; this key or table is already given above"
    elif has_unknown_bytes(code):
        hint = "; the file is not in UTF-8, so save it as UTF-8"
    elif re.search(r"=\s*[-+]?\d+,\d", code):
        hint = "; write decimals with a point, and lists in brackets"
    elif cause == "Invalid value" and re.search(r"[=\[,]\s*[A-Za-z]", code):
        hint = "; words need quotes, and a closing bracket may be missing above"
    elif code.count("{") > code.count("}") and code.rstrip().endswith((",", "{")):
        hint = "; a table in braces must stay on one line, and end with }"
    elif "Unclosed" in cause:
        hint = "; a comma or a closing bracket is missing here or just above"
    return f"line {number}: {cause[:1].lower()}{cause[1:]} in {source[:80]!r}{hint}"
