"""New processes."""

import os
import subprocess
import sys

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
# pyFFTW imports Dask if it finds it, which would pad both sides of the ratio.
NO_DASK = "import sys; sys.modules['dask'] = None\n"
AT_ONCE = "\nimport os; sys.stdout.flush(); os._exit(0)"  # the interpreter's clean-up comes after the answer


def python(source, folder=ROOT, **environment):
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | environment  # bytecode is one of the caches
    command = [sys.executable, "-c", NO_DASK + source + AT_ONCE]
    return subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True).stdout


def test_warm_start(raced):
    assert float(python(FIRST_GAMMA)) == pytest.approx(0.8409, abs=1.5e-3)
    imports = "import numpy, scipy, numba, pyfftw, finufft"
    calls = {imports: lambda: python(imports), "first gamma, warm caches": lambda: python(FIRST_GAMMA)}
    raced("start-up", calls, rounds=9)


def test_cold_start(timed, tmp_path):
    caches = dict.fromkeys(("NUMBA_CACHE_DIR", "FASTRBS_CACHE_DIR"), str(tmp_path))
    printed, _ = timed("start-up", "first gamma, cold caches", lambda: python(FIRST_GAMMA, **caches), rounds=1)
    assert float(printed) == pytest.approx(0.8409, abs=1.5e-3)


def test_memory(timed):
    python(MEMORY)
    printed, record = timed("start-up", "all reference links", lambda: python(MEMORY), rounds=1)
    record.notes["MB_added"] = round(float(printed))
    assert record.notes["MB_added"] > 0
