"""New processes."""

import os
import subprocess
import sys
import tempfile
from functools import partial

import pytest

from benchmarks.machine import ROOT

FIRST_GAMMA = """
import fastrbs as rbs
eye = rbs.CatsEye(2e-3, 10e-3)
print(rbs.solve(rbs.Link(eye, eye, rbs.GainMedium(2e-3), rbs.Pose(x=0.2, z=2))).gamma)
"""
MEMORY = """
import psutil, threading, time
import fastrbs as rbs
from tests.reference.cases import link_of, rows
process = psutil.Process()
seen = [process.memory_info().rss]
def watch():
    while True:
        seen.append(process.memory_info().rss)
        time.sleep(0.001)
threading.Thread(target=watch, daemon=True).start()
for row in rows("links"):
    rbs.solve(link_of(row))
print((max(seen) - seen[0]) / 1e6)
"""
FIRST_SWEEP = """
import numpy as np
import fastrbs as rbs
from tests.reference.cases import paper_link, traced_links
link, room = {link}, {room}
x, y, z = np.random.default_rng(0).uniform((-0.1, -0.1, 1.9), (0.1, 0.1, 2.1), ({count}, 3)).T
found = rbs.sweep(link, points=dict(x=x, y=y, z=z), room=room, laser="saturated", accuracy=0.03, progress=False)
print(found.output_power.max().item())
"""
# Beside the beam, so close that the path by the mirror is inside both fields of view and lases too.
MIRROR = 'rbs.Room({"mirror": rbs.Reflector(point=(0.11, 0, 1), normal=(-1, 0, 0))})'
FIRST_SWEEPS = {
    "the paper's link": ("paper_link()", None),
    "real glass": ("traced_links()[0][0]", None),
    "a second beam": ("paper_link()", MIRROR),
}
POSES = 3000 // int(os.environ.get("FASTRBS_SHRINK", 1))
# pyFFTW imports Dask if it finds it, which would pad both sides of the ratio.
NO_DASK = "import sys; sys.modules['dask'] = None\n"
AT_ONCE = "\nimport os; sys.stdout.flush(); os._exit(0)"  # the interpreter's clean-up comes after the answer


def python(source, folder=ROOT, **environment):
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | environment  # bytecode is one of the caches
    command = [sys.executable, "-c", NO_DASK + source + AT_ONCE]
    return subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True).stdout


def test_warm_start(raced, long_rounds):
    assert float(python(FIRST_GAMMA)) == pytest.approx(0.8409, abs=1.5e-3)
    imports = "import numpy, scipy, numba, pyfftw, finufft"
    calls = {imports: lambda: python(imports), "first gamma, warm caches": lambda: python(FIRST_GAMMA)}
    raced("start-up", calls, rounds=3 * long_rounds)


def after_installing(source):
    """The number that a new process prints, with no compiled kernels and no FFT plans."""
    with tempfile.TemporaryDirectory() as folder:
        return float(python(source, NUMBA_CACHE_DIR=folder, FASTRBS_CACHE_DIR=folder))


def test_cold_start(timed):
    gamma, _ = timed("start-up", "first gamma, cold caches", partial(after_installing, FIRST_GAMMA), rounds=1)
    assert gamma == pytest.approx(0.8409, abs=1.5e-3)


@pytest.mark.full
def test_first_saturated_sweeps(raced):
    def run(source):
        assert after_installing(source) > 0

    calls = {"the very first solve": partial(run, FIRST_GAMMA)}
    for name, (link, room) in FIRST_SWEEPS.items():
        calls[name] = partial(run, FIRST_SWEEP.format(link=link, room=room, count=POSES))
    raced("the first saturated sweep, 3,000 poses", calls, rounds=1)


def test_memory(timed):
    python(MEMORY)
    printed, record = timed("start-up", "all reference links", lambda: python(MEMORY), rounds=1)
    record.notes["MB_added"] = round(float(printed))
    assert record.notes["MB_added"] > 0
