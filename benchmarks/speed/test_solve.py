"""Whole solves: the reference links, and growth with the Fresnel number."""

import statistics
import timeit
import tracemalloc
from dataclasses import replace
from functools import partial

import numpy as np
import psutil
import pytest

import fastrbs as rbs
from benchmarks.accuracy.random_links import random_link
from benchmarks.speed.floor import fft_pair
from fastrbs.units import mm, nm, um
from tests.reference.cases import bench_link, inch_resonator, link_of, paper_link, rows, traced_links, trains

CONTEST = "reference links: the median solve, set-up and error estimate included"
LARGE_APERTURES = "solves whose apertures are much wider than the beam"
WIDE_FIELDS = "oblique solves between wide-field ends"


def median_solve(table, method="auto"):
    """The solve of median cost among (link, gamma) pairs, and notes on them all."""
    solves = [partial(rbs.solve, link, method) for link, _ in table]
    error = max(abs(solve().gamma - gamma) for solve, (_, gamma) in zip(solves, table, strict=True))
    assert error < 1.5e-3
    times = [statistics.median(timeit.repeat(solve, number=1, repeat=3)) for solve in solves]
    notes = {"slowest": f"{max(times) * 1e3:.0f} ms", "worst_error": f"{error:.1e}"}
    return solves[times.index(statistics.median_high(times))], notes


def test_reference_links(raced):
    links = [(link_of(row), row["gamma"]) for row in rows("links")]
    medians = {method: median_solve(links, method) for method in ("auto", "nufft", "cubic", "linear")}
    medians["with lenses"] = median_solve(trains())
    medians["real lenses"] = median_solve(traced_links())
    calls = {"FFT pair, 128² complex64": fft_pair(128, np.complex64, 1)}
    records = raced(CONTEST, calls | {name: solve for name, (solve, _) in medians.items()}, 15, seconds=0.05)
    for name, (_, notes) in medians.items():
        records[name].notes.update(notes)


def race_solves(raced, contest, cavities):
    raced(contest, {name: partial(rbs.solve, cavity) for name, cavity in cavities.items()}, 9, seconds=0.05)


def test_large_apertures(raced):
    inch, wide = bench_link(11.4 * mm), rbs.CatsEye(4 * mm, 8 * mm, lens="ideal", defocus=12 * um)
    one, two = rbs.CatsEye(11.4 * mm, 50 * mm), rbs.CatsEye(22.9 * mm, 100 * mm)
    confocal = replace(wide, defocus=627 * um)
    cavities = {
        "the paper's link": paper_link(),
        "ideal, r = 3 mm": bench_link(3 * mm),
        "ideal, r = 11.4 mm": inch,
        "parabolic, r = 11.4 mm": replace(inch, transmitter=one, receiver=one),
        "parabolic, r = 22.9 mm": replace(inch, transmitter=two, receiver=two),
        "resonator, r = 12.7 mm": inch_resonator(),
        "medium of 150 µm": rbs.Link(wide, confocal, rbs.GainMedium(150 * um), rbs.Pose(z=0.1), 1550 * nm),
    }
    assert rbs.solve(inch).gamma == pytest.approx(rbs.solve(cavities["ideal, r = 3 mm"]).gamma, abs=1e-4)
    race_solves(raced, LARGE_APERTURES, cavities)


def test_wide_fields(raced):
    eye = rbs.CatsEye(4 * mm, 8 * mm, lens="ideal", defocus=12 * um)
    cavities = {
        f"±30°, x = {x} m": rbs.Link(eye, eye, rbs.GainMedium(1.7 * mm), rbs.Pose(x=x, z=2)) for x in (0.2, 0.5)
    }
    eye = rbs.CatsEye(4 * mm, 4.6 * mm, lens="ideal", defocus=3 * um)
    clear = cavities["±60°, clear"] = rbs.Link(eye, eye, rbs.GainMedium(2 * mm), rbs.Pose(x=1.5, z=2.2))
    arm = rbs.Ball((1.05, 51 * mm, 1.54), 50 * mm)  # its edge is 1 mm from the beam's axis
    cavities["±60°, grazing"] = replace(clear, obstacles=[arm])
    race_solves(raced, WIDE_FIELDS, cavities)


LONG_GROWTH = [pytest.param(*case, marks=pytest.mark.full) for case in [(2, 0.2), (2, 0.1), (4.5, 1), (6.3, 1)]]


@pytest.mark.parametrize(("radius", "z"), [(2, 8), (2, 2), (2, 1), (2, 0.5), (1, 1), (3, 1), *LONG_GROWTH])
def test_growth(timed, radius, z):
    link = paper_link(radius * mm, z, x=0.05 * z, tilt_x=0.03)
    mode = rbs.solve(link)
    assert mode.gamma == pytest.approx(rbs.solve(link, "nufft").gamma, abs=1e-3)
    tracemalloc.start()
    rbs.solve(link)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    name = f"r = {radius} mm, z = {z} m, N = {(radius * mm) ** 2 / (link.wavelength * z):.2g}"
    notes = {"grid": f"{mode.samples}²", "round_trips": mode.round_trips, "peak_MB": round(peak / 1e6, 1)}
    timed("growth with distance and aperture", name, lambda: rbs.solve(link), **notes)


@pytest.mark.full
def test_memory_over_many_solves(timed):
    process, resident = psutil.Process(), []

    def solve_all():
        for seed in range(10_000):
            rbs.solve(random_link(seed))
            resident.append(process.memory_info().rss / 1e6)

    _, record = timed("10,000 different random links", "solve", solve_all, rounds=1)
    medians = [statistics.median(resident[start : start + 2000]) for start in range(0, 10_000, 2000)]
    record.notes["resident_MB_by_fifths"] = " ".join(f"{median:.0f}" for median in medians)
    assert medians[-1] < 1.2 * medians[1]
