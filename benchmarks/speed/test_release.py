"""The median solve against the first release's, each in a process of its own, taking turns."""

import json
import os
import subprocess
import sys
from contextlib import ExitStack

import pytest

from benchmarks.machine import ROOT

FIRST_RELEASE = "5b09a96"
# Each line that arrives asks for the links with those row numbers to be solved.
SERVER = """
import json, sys, time
import fastrbs as rbs
from benchmarks.reference import link_of, rows
links = [link_of(row) for row in rows("links")]
for line in sys.stdin:
    answers = []
    for row in json.loads(line) or range(len(links)):
        started = time.perf_counter()
        answers.append((rbs.solve(links[row]).gamma, time.perf_counter() - started))
    print(json.dumps(answers), flush=True)
"""


def serve(stack, folder):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    environment = os.environ | {"PYTHONPATH": str(folder)}
    process = stack.enter_context(
        subprocess.Popen([sys.executable, "-c", SERVER], cwd=folder, env=environment, **pipes)
    )

    def solve(rows):
        print(json.dumps(rows), file=process.stdin, flush=True)
        return json.loads(process.stdout.readline())

    return solve


def test_no_slower_than_the_first_release(raced, tmp_path):
    archive = subprocess.run(["git", "archive", FIRST_RELEASE], cwd=ROOT, capture_output=True, check=False)
    if archive.returncode:
        pytest.skip("this clone lacks the first release")
    subprocess.run(["tar", "-x", "-C", tmp_path], input=archive.stdout, check=True)
    with ExitStack() as stack:
        then, now = serve(stack, tmp_path), serve(stack, ROOT)
        changes = [abs(old[0] - new[0]) for old, new in zip(then([]), now([]), strict=True)]
        assert max(changes) < 1e-4
        # The middle third by cost stands for the median, with less noise than one link.
        costs = [seconds for _, seconds in then([])]
        by_cost = sorted(range(len(costs)), key=costs.__getitem__)
        middle = by_cost[len(costs) // 3 : -len(costs) // 3]
        calls = {"the first release": lambda: then(middle), "today": lambda: now(middle)}
        records = raced(f"links of middling cost: {len(middle)} of the reference table", calls, rounds=61)
    records["today"].notes["largest_change_of_gamma"] = f"{max(changes):.0e}"
