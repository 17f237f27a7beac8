"""The manual's samples run, and its links lead somewhere. tests/samples.py has the rules."""

import re
import shutil

import pytest
from launch import PROJECT, run_python
from samples import BLOCK, samples

PAGES = [*PROJECT.glob("README.md"), *sorted(PROJECT.glob("docs/*.md"))]


def run_samples(page, folder):
    return run_python(PROJECT / "tests/samples.py", page, cwd=folder, timeout=900)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if samples(page)], ids=lambda p: p.name)
def test_the_samples_run(page, tmp_path):
    results = shutil.ignore_patterns("*-results", "*-results.*", "results")
    shutil.copytree(PROJECT / "demos", tmp_path / "demos", ignore=results)
    done = run_samples(page, tmp_path)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_name_files_that_exist(page):
    prose = re.sub(r"`[^`]*`", "", BLOCK.sub("", page.read_text(encoding="utf-8")))
    targets = re.findall(r"\]\((?!\w+:)([^)#\s]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_right_blocks_run_in_order_and_share_names(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "```python\nword = 'one'\n```\n"
        "<!-- skip -->\n```python\nword = 'skipped'\n```\n"
        "```sh\nexit 1\n```\n"
        "- In a list:\n\n  <!-- run -->\n\n  ```sh\n  echo two > file\n  ```\n"
        "```toml\n[solver]\nstep = 1\n```\n"
        "```python\nprint(word, open('file').read())\n```\n"
    )
    assert run_samples(page, tmp_path).stdout.split() == ["one", "two"]


@pytest.mark.parametrize(
    "block",
    [
        "```python\n1 / 0\n```",
        "<!-- run -->\n```sh\nfalse\ntrue\n```",
        "```toml\n[solver\n```",
        "```toml\n[mesh]\nfile = 'missing.msh'\n```",
    ],
)
def test_a_broken_sample_fails(block, tmp_path):
    page = tmp_path / "page.md"
    page.write_text(f"# Title\n{block}\n")
    done = run_samples(page, tmp_path)
    assert done.returncode == 1
    assert "page.md:" in done.stderr
