"""Ordinary links that are hard for the solvers, each against an easy neighbour."""

import math
import os
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import fastrbs as rbs
from fastrbs.batch.tables import spans
from fastrbs.units import mm, nm, um
from tests.reference.cases import paper_link

SIDE = int(os.environ.get("FASTRBS_MAP_SIDE", 150))  # smaller, to try the benchmark out
FAST = rbs.CatsEye(2 * mm, 3 * mm)
ABERRATED = replace(paper_link(), transmitter=FAST, receiver=FAST)
lase = partial(rbs.lase, progress=False)
pytestmark = pytest.mark.filterwarnings("ignore:the wavelength is")


def telescope(z):
    eye = rbs.CatsEye(11 * mm, 25 * mm, lens="ideal")
    optics = [rbs.Gap(25 * mm), rbs.Lens(25 * mm, 11 * mm), rbs.Gap(126 * mm), rbs.Lens(100 * mm, 23 * mm)]
    gain = rbs.GainMedium(1.5 * mm, pump_radius=0.4 * mm)
    link = rbs.Link(eye, replace(eye, defocus=50 * um), gain, rbs.Pose(z=z), transmitter_optics=optics)
    return partial(lase, link, 20, 0.8, accuracy=0.05)


def gas_laser(z):
    """A bore between two stops, of which the second is 0.428 m from the transmitter. One pass has g₀ = 0.17."""
    eye, stop = rbs.CatsEye(2.5 * mm, 20 * mm, lens="ideal"), rbs.Aperture(0.55 * mm)
    optics = [rbs.Gap(20 * mm), stop, rbs.Gap(408 * mm), stop]
    receiver, gain = replace(eye, defocus=(20 * mm) ** 2 / 1.4), rbs.GainMedium(1.2 * mm, internal_transmission=1)
    link = rbs.Link(eye, receiver, gain, rbs.Pose(z=z), 633 * nm, transmitter_optics=optics)
    pump_power = 0.17 * gain.saturation_intensity * math.pi * gain.radius**2 / gain.excitation_efficiency
    return partial(lase, link, pump_power, 0.9835, accuracy=0.05)


def test_links_at_short_range_and_a_fast_lens(raced, long_rounds):
    calls = {
        "the paper's link": partial(lase, paper_link()),
        "a telescope at 1 m": telescope(1.0),
        "a telescope at 5 m": telescope(5.0),
        "a stop near the receiver": gas_laser(0.43),
        "a stop far from the receiver": gas_laser(0.8),
        "CatsEye(2 mm, 3 mm)": partial(lase, ABERRATED),
    }
    watts = {}

    def run(name):
        watts[name] = calls[name]().output_power

    for quick in ("the paper's link", "a telescope at 5 m", "a stop far from the receiver"):
        run(quick)  # these compile all that the slow ones need
    records = raced("hard links, lase", {name: partial(run, name) for name in calls}, long_rounds, seconds=0.2)
    # Both distances give the same output, so the extra time at 1 m buys nothing.
    assert watts["a telescope at 1 m"] == pytest.approx(watts["a telescope at 5 m"], rel=0.05)
    assert watts["a stop near the receiver"] > 0
    for name, record in records.items():
        record.notes["watts"] = f"{watts[name]:.3g}"


def test_solving_a_fast_lens(raced):
    solves = {
        "the paper's link": partial(rbs.solve, paper_link()),
        "CatsEye(2 mm, 3 mm)": partial(rbs.solve, ABERRATED),
    }
    raced("hard links, solve", solves, 3, seconds=0.05)


@pytest.mark.full
def test_a_map_whose_beams_are_nearly_covered(raced, long_rounds):
    axis, maps = np.linspace(-0.2, 0.2, SIDE), {}
    rod = rbs.Rod((-0.02, -0.3, 1.1), (0.05, 0.3, 1.2), 0.03)

    def sweep(name, obstacles):
        spans._planned_segments.cache_clear()
        maps[name] = rbs.sweep(replace(paper_link(), obstacles=obstacles), x=axis, y=axis, progress=False)

    sweep("with a rod", [rod])  # this compiles all that either side needs
    calls = {name: partial(sweep, name, obstacles) for name, obstacles in {"clear": [], "with a rod": [rod]}.items()}
    records = raced("a nearly covered map", calls, long_rounds)
    assert 0 < (maps["with a rod"].gamma == 0).mean() < 0.5
    assert maps["clear"].gamma.mean() > maps["with a rod"].gamma.mean()
    for name, record in records.items():
        record.notes["solved_in_full"] = int((maps[name].found_by == "solve").sum())
