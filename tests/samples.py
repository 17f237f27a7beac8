"""Run the code samples of one Markdown page in the current directory: python samples.py PAGE

- Every `python` block runs, and the blocks of a page share a namespace.
- A `toml` block must parse. With a [mesh] table it is saved as case.toml, and must converge.
- A `sh` block runs if the line before it is <!-- run -->.
- A block is left out if the line before it is <!-- skip -->.
"""

import re
import sys
import textwrap
import tomllib
from pathlib import Path
from typing import NamedTuple

from launch import run_command, run_program

BLOCK = re.compile(
    r"(?:<!--\s*(?P<mark>run|skip)\s*-->\s*?)?"
    r"^ *(?P<fence>```+)(?P<language>\w*)[^\n]*\n(?P<code>.*?)^ *(?P=fence) *$",
    re.MULTILINE | re.DOTALL,
)


class Sample(NamedTuple):
    line: int
    language: str
    code: str


def samples(page):
    """The blocks of a page that are to be run."""
    text = page.read_text(encoding="utf-8")
    return [
        Sample(
            text.count("\n", 0, block.start("code")),
            block["language"],
            textwrap.dedent(block["code"]),
        )
        for block in BLOCK.finditer(text)
        if block["mark"] == "run" or (not block["mark"] and block["language"] in ("python", "toml"))
    ]


def run_page(page):
    namespace = {"__name__": "__main__"}
    for line, language, code in samples(page):
        print(f"{page.name}:{line}", file=sys.stderr, flush=True)
        if language == "python":
            # Padded, so that a traceback shows the page's own lines.
            exec(compile("\n" * line + code, page, "exec"), namespace)
        elif language != "toml":
            check(run_program(["bash", "-e", "-o", "pipefail", "-c", code]))
        elif "mesh" in tomllib.loads(code):
            Path("case.toml").write_text(code, encoding="utf-8")
            check(run_command("run", "case.toml"))


def check(done):
    if done.returncode != 0:
        sys.exit(f"{done.stdout}{done.stderr}The sample ended with status {done.returncode}.")


if __name__ == "__main__":
    run_page(Path(sys.argv[1]))
