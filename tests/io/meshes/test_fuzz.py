"""Random damage gives a mesh or an InputError. Run as a script, this takes a count of trials."""

import re
import resource
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pytest
from mesh_samples import SAMPLES, save

from dolfinx_isometry.errors import InputError
from dolfinx_isometry.io.meshes.formats import read_contents

OURS = [name for name in SAMPLES if name.endswith(("inp", "bdf", "off", "xml", "xdmf", "unv"))]
WORDS = b'0 -1 7 1e999 nan 1e308 999999999999999999 99999999999999999999 , " * + . \xb2 \0'.split()


def damaged(data, random):
    """The data with a few of its words or lines replaced, dropped, repeated or cut off."""
    for _ in range(random.integers(1, 4)):
        pattern = rb"[\w.+-]+|\W" if random.random() < 0.6 else rb".*\n?"
        parts = re.findall(pattern, data) or [b""]
        at, other = random.integers(len(parts), size=2)
        choices = [b"", parts[other], parts[at] * 2, WORDS[random.integers(len(WORDS))]]
        parts[at] = choices[random.integers(len(choices))]
        data = b"".join(parts[: at + 1] if random.random() < 0.05 else parts)
    return data


def fuzz(count):
    """Print how many of the damaged files were refused."""
    for seed, name in enumerate(OURS):
        refused, random = 0, np.random.default_rng([seed, count])
        with tempfile.TemporaryDirectory() as folder:
            for _ in range(count):
                data = damaged(SAMPLES[name][0].encode(), random)
                try:
                    with np.errstate(all="ignore"):
                        cleaned = read_contents(save(Path(folder) / name, data)).cleaned()
                    assert np.isfinite(cleaned.triangles.corners).all()
                except InputError:
                    refused += 1
                except BaseException as error:
                    error.add_note(f"{name}: {data!r}")
                    raise
        print(name, refused)


@pytest.mark.slow
def test_damaged_files_under_a_cap_on_time_and_memory():
    done = subprocess.run(
        [
            sys.executable,
            "-c",
            f"import runpy, sys; sys.path = {sys.path}; "
            f"runpy.run_path({__file__!r}, run_name='__main__')",
        ],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    refused = dict(line.split() for line in done.stdout.splitlines())
    assert list(refused) == OURS
    assert all(20 < int(count) < 100 for count in refused.values())


def test_a_little_damage_in_this_process(capsys):
    fuzz(30)
    assert all(int(line.split()[1]) > 5 for line in capsys.readouterr().out.splitlines())


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 100
    resource.setrlimit(resource.RLIMIT_CPU, (count // 2, count // 2))
    if sys.platform == "linux":
        resource.setrlimit(resource.RLIMIT_DATA, (2 << 30, 2 << 30))
    warnings.simplefilter("error")
    fuzz(count)
