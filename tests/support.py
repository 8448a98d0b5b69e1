"""What several test files share."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np

import fastrbs as rbs

ROOT = Path(__file__).parents[1]
# A shell's background job ignores Ctrl-C, and the scripts that it starts would inherit that.
_HEED_CTRL_C = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"


def noise(shape, dtype=np.complex128, seed=0):
    generator = np.random.default_rng(seed)
    return (generator.standard_normal(shape) + 1j * generator.standard_normal(shape)).astype(dtype)


def gaussian(waist, shape=(128, 128), pitch=8e-6, at=(0.0, 0.0), dtype=np.complex128, **more):
    """A Gaussian beam at its waist, at a wavelength of 1 µm."""
    blank = rbs.Field(np.zeros(shape), pitch, 1e-6)
    values = np.exp(-((blank.x - at[0]) ** 2 + (blank.y[:, None] - at[1]) ** 2) / waist**2)
    return rbs.Field(values.astype(dtype), pitch, 1e-6, **more)


def moments(field):
    """The centroid (x, y) and the 1/e² radii (x, y)."""
    centroid, radii = [], []
    for axis, x in enumerate((field.x, field.y)):
        weights = field.intensity.sum(axis=axis, dtype=float)
        centroid.append(np.average(x, weights=weights))
        radii.append(2 * np.sqrt(np.average((x - centroid[-1]) ** 2, weights=weights)))
    return np.array(centroid), np.array(radii)


def misfit(values, expected):
    return np.linalg.norm(values - expected) / np.linalg.norm(expected)


def start_script(folder, source, *arguments, **environment):
    """Run Python source as a script of its own, with no __main__ guard."""
    script = folder / f"script{abs(hash(source))}.py"
    script.write_text(_HEED_CTRL_C + textwrap.dedent(source))
    variables = os.environ | {"PYTHONPATH": str(ROOT)} | {name: str(value) for name, value in environment.items()}
    command = [sys.executable, str(script), *map(str, arguments)]
    return subprocess.Popen(
        command, cwd=folder, env=variables, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )


def output_of(process):
    output, errors = process.communicate(timeout=200)
    assert process.returncode == 0, errors
    return output
