"""Ctrl-C and SIGKILL at random moments, in a short run of the benchmark."""

import pytest
from launch import PROJECT, run_python


@pytest.mark.slow
def test_a_pattern_survives_interrupts_and_kills():
    script = PROJECT / "benchmarks" / "robustness.py"
    done = run_python(script, "pattern", "--interrupts", 3, "--kills", 1)
    assert done.returncode == 0, done.stderr
    assert "| pattern | 3 of 3 | 1 of 1 |" in done.stdout
