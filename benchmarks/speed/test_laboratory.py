"""Sweeps of lenses that can be bought, with all preparation, against a loop over the last release's ``lase``."""

import pickle
import tracemalloc
from contextlib import ExitStack
from functools import partial

import numpy as np
import pytest

import fastrbs as rbs
from benchmarks.accuracy.laboratory_links import fixed_designs
from benchmarks.speed.test_planned import MILLION, SHRINK
from benchmarks.speed.test_release import LAST_RELEASE, checked_out, serve
from fastrbs.sweeps.parameters import with_values
from fastrbs.units import mm, mrad

LOOPED, FEW, MANY, BUILDS = max(60 // SHRINK, 2), 400, 20_000 // SHRINK, 3000 // SHRINK
ROUGH = {"laser": "saturated", "accuracy": 0.03, "progress": False}
DESIGNS = fixed_designs()
ACHROMATS = DESIGNS["achromats"]


@pytest.fixture(scope="module")
def loop(tmp_path_factory):
    """loop(links, settings) gives the call that finds their outputs in the last release."""
    folder = tmp_path_factory.mktemp("release")
    with ExitStack() as stack:
        ask = serve(stack, checked_out(LAST_RELEASE, folder))

        def prepared(links, settings):
            (folder / "links.pickle").write_bytes(pickle.dumps((links, settings)))
            ask("loop(2)")  # compiles what these links need
            return partial(ask, f"loop({len(links)})")

        yield prepared


def race(raced, contest, looped, sweeps):
    """``sweeps`` holds a call for each number of points. The loop's time for so many is extrapolated."""
    next(iter(sweeps.values()))()
    calls = {f"loop over {LOOPED}": looped} | {f"sweep of {count:,}": call for count, call in sweeps.items()}
    slow, *fast = raced(contest, calls, rounds=1).values()
    for count, record in zip(sweeps, fast, strict=True):
        record.notes["times_the_loop"] = round(slow.seconds / LOOPED * count / record.seconds)


@pytest.mark.filterwarnings("ignore::fastrbs.errors.ConvergenceWarning")  # the light of a few poses never settles
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.full] * (name != "half ball and ball")) for name in DESIGNS]
)
def test_random_poses(raced, loop, name):
    design = DESIGNS[name]
    looped = loop(design.links(LOOPED), design.settings)
    sweeps = {n: partial(rbs.sweep, design.link, design.poses(n), **design.settings, **ROUGH) for n in (FEW, MANY)}
    assert sweeps[FEW]().output_power.values[:LOOPED] == pytest.approx(looped(), rel=0.1, abs=0.1)
    race(raced, f"laboratory poses, {name}", looped, sweeps)


@pytest.mark.full
def test_each_link_with_its_own_numbers(raced, loop):
    generator, surfaces = np.random.default_rng(0), ACHROMATS.link.receiver.surfaces
    points = {
        "defocus": generator.uniform(0.3, 0.5, BUILDS) * mm,
        "pump_radius": generator.uniform(0.5, 0.9, BUILDS) * mm,
    }
    for side in ("transmitter", "receiver"):
        for index in range(3):
            radii = surfaces[index].curvature_radius * generator.normal(1, 0.005, BUILDS)
            points[f"{side}_surface{index}_curvature_radius"] = radii
    links = [with_values(ACHROMATS.link, {name: points[name][row] for name in points}) for row in range(LOOPED)]
    sweep = partial(rbs.sweep, ACHROMATS.link, points, **ACHROMATS.settings, **ROUGH)
    race(raced, "achromats with their own numbers", loop(links, ACHROMATS.settings), {BUILDS: sweep})


@pytest.mark.full
def test_a_tolerance_study(raced, loop):
    generator, points = np.random.default_rng(0), {}
    for part in (f"{side}_element{index}" for side in ("transmitter", "receiver") for index in (0, 1)):
        for name, size in (("decenter", 0.05 * mm), ("tilt", 1 * mrad)):
            points |= {f"{part}_{name}_{axis}": generator.normal(0, size, BUILDS) for axis in "xy"}
    crystal = {"gain_length": 5 * mm, "gain_index": 2.16}
    sweep = partial(rbs.sweep, ACHROMATS.link, points, **crystal, **ACHROMATS.settings, **ROUGH)
    race(raced, "a tolerance study", loop([ACHROMATS.link] * LOOPED, ACHROMATS.settings), {BUILDS: sweep})


@pytest.mark.full
def test_the_memory_of_a_million_poses(timed):
    design = DESIGNS["half ball and ball"]
    sweep = partial(rbs.sweep, design.link, design.poses(MILLION), **design.settings, **ROUGH)
    tracemalloc.start()
    _, record = timed("a million poses of real glass", "sweep", sweep, rounds=1)
    record.notes["added_MB"] = round(tracemalloc.get_traced_memory()[1] / 1e6)
    tracemalloc.stop()
