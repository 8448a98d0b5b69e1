"""The headline jobs against the last release, each side in a process of its own, taking turns."""

import json
import os
import subprocess
import sys
from contextlib import ExitStack
from functools import partial

import numpy as np
import pytest

from benchmarks.machine import ROOT
from benchmarks.speed.test_start_up import FIRST_GAMMA, python

pytestmark = pytest.mark.full

LAST_RELEASE = "68a043b"
# Each line that arrives is an expression, and its value is sent back. The links are those of the side's own tests.
SERVER = """
import json, pickle, sys, time
import fastrbs as rbs
try:
    from tests.reference.cases import link_of, paper_link, rows
except ImportError:
    from benchmarks.reference import link_of, paper_link, rows
links = [link_of(row) for row in rows("links")]

def solve(row):
    started = time.perf_counter()
    return rbs.solve(links[row]).gamma, time.perf_counter() - started

def lase():
    return [rbs.lase(paper_link(x=x)).output_power for x in (0, 0.1, 0.2)]

def loop(count):
    links, settings = pickle.load(open("links.pickle", "rb"))
    return [rbs.lase(link, accuracy=0.03, progress=False, **settings).output_power for link in links[:count]]

def saturated_million(count):
    from benchmarks.speed import test_planned, test_saturated
    poses = test_planned.random_poses(count)
    return test_saturated.sweep(paper_link(), points=poses, laser="saturated", accuracy=0.03).output_power.mean().item()

def sweep(count):
    from benchmarks.speed import test_planned
    return test_planned.sweep(points=test_planned.random_poses(count)).mean().item()

def saturated_sweep(count):
    from benchmarks.speed import test_planned
    poses = test_planned.random_poses(count)
    return rbs.sweep(paper_link(), points=poses, laser="saturated", progress=False).output_power.mean().item()

for line in sys.stdin:
    print(json.dumps(eval(line)), flush=True)
"""


def serve(stack, folder):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    environment = os.environ | {"PYTHONPATH": str(folder)}
    process = stack.enter_context(
        subprocess.Popen([sys.executable, "-c", SERVER], cwd=folder, env=environment, **pipes)
    )

    def ask(expression):
        print(expression, file=process.stdin, flush=True)
        return np.array(json.loads(process.stdout.readline()))

    return ask


def checked_out(commit, folder):
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=False)
    if archive.returncode:
        pytest.skip(f"this clone lacks the release {commit}")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    return {"the last release": checked_out(LAST_RELEASE, tmp_path_factory.mktemp("release")), "today": ROOT}


@pytest.fixture(scope="module")
def sides(folders):
    with ExitStack() as stack:
        yield {name: serve(stack, folder) for name, folder in folders.items()}


def asking(sides, expression):
    return {name: partial(ask, expression) for name, ask in sides.items()}


def test_solves(raced, sides):
    every_link = asking(sides, "[solve(row) for row in range(len(links))]")
    then, now = (call()[:, 0] for call in every_link.values())
    assert abs(then - now).max() < 2e-4
    # The middle third by cost stands for the median, with less noise than one link.
    by_cost = np.argsort(every_link["the last release"]()[:, 1]).tolist()
    middle = by_cost[len(by_cost) // 3 : -len(by_cost) // 3]
    records = raced("last release: solves of middling cost", asking(sides, f"[solve(row) for row in {middle}]"), 61)
    records["today"].notes["largest_change_of_gamma"] = f"{abs(then - now).max():.0e}"


def test_steady_states(raced, sides):
    calls = asking(sides, "lase()")
    assert calls["today"]() == pytest.approx(calls["the last release"](), rel=0.02)
    raced("last release: lase on the paper's links", calls, rounds=9)


def test_first_gamma(raced, folders):
    calls = {name: partial(python, FIRST_GAMMA, folder) for name, folder in folders.items()}
    assert float(calls["today"]()) == pytest.approx(float(calls["the last release"]()), abs=1e-4)
    raced("last release: a new process's first gamma", calls, rounds=5)


def test_a_million_poses(raced, sides):
    then, now = (call() for call in asking(sides, "sweep(2000)").values())
    assert now == pytest.approx(then, abs=1e-4)
    raced("last release: a million poses", asking(sides, "sweep(1_000_000)"), rounds=7)


def test_a_saturated_million(raced, sides):
    then, now = (call() for call in asking(sides, "saturated_million(2000)").values())
    assert now == pytest.approx(then, rel=0.01)
    raced("last release: a saturated million", asking(sides, "saturated_million(1_000_000)"), rounds=3)


def test_a_saturated_sweep_that_is_too_small_for_tables(raced, sides):
    calls = asking(sides, "saturated_sweep(96)")
    assert calls["today"]() == pytest.approx(calls["the last release"](), rel=0.02)
    raced("last release: a saturated sweep, point by point", calls, rounds=9)
