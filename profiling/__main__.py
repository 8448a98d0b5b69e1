"""Profile one scenario: time per stage and kernel, allocations, memory bandwidth and a flame graph."""

import argparse
import shutil
import subprocess
import sys
import time
from pathlib import Path

import xarray as xr

import fastrbs as rbs
from benchmarks.machine import RESULTS
from profiling import grid_kernel, laser_kernel, measures, pose_kernel
from profiling.scenarios import SCENARIOS


def flame_graph(scenario: str) -> str:
    """py-spy samples a process that repeats the scenario."""
    spy, target = shutil.which("py-spy", path=Path(sys.executable).parent), RESULTS / f"profile-{scenario}.svg"
    if spy is None:
        return "No flame graph: py-spy is not installed; install the bench extra."
    target.unlink(missing_ok=True)
    command = [
        spy,
        "record",
        "--rate",
        "200",
        "--output",
        target,
        "--",
        sys.executable,
        "-m",
        "profiling",
        scenario,
        "--repeat",
    ]
    finished = subprocess.run(command, capture_output=True, text=True, check=False)
    return f"Flame graph: {target}" if target.exists() else f"No flame graph; py-spy said: {finished.stderr.strip()}"


def main() -> None:
    parser = argparse.ArgumentParser(prog="make profile SCENARIO=", description=__doc__)
    parser.add_argument("scenario", choices=SCENARIOS)
    parser.add_argument("--repeat", action="store_true", help="only repeat the scenario for a while, for a profiler")
    given = parser.parse_args()
    call = SCENARIOS[given.scenario]()
    result = call()
    if given.repeat:
        deadline = time.monotonic() + 8
        while time.monotonic() < deadline:
            call()
        return
    RESULTS.mkdir(exist_ok=True)
    shown = "" if isinstance(result, xr.Dataset) else result
    parts = [
        f"# {given.scenario}: {measures.best_time(call) * 1e3:.3g} ms\n\n{shown}",
        measures.stages_and_kernels(call),
    ]
    if isinstance(result, rbs.Mode):
        parts.append(measures.round_trip(result))
    if isinstance(result, rbs.Mode | rbs.Field):
        size = result.samples if isinstance(result, rbs.Mode) else len(result.values)
        parts.append(measures.bandwidth(sorted({size, 2048})))
    if given.scenario == "poses":
        parts.append(pose_kernel.report())
    if given.scenario in ("watts", "grazing"):
        parts.append(laser_kernel.report())
    if given.scenario == "glass":
        parts.append(grid_kernel.report())
    parts.append(flame_graph(given.scenario))
    (RESULTS / f"profile-{given.scenario}.md").write_text("\n\n".join(parts) + "\n", encoding="utf-8")
    print("\n\n".join(parts))


if __name__ == "__main__":
    main()
