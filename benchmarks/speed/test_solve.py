"""Whole solves: the reference links, and growth with the Fresnel number."""

import statistics
import time
import tracemalloc

import numpy as np
import pytest

import fastrbs as rbs
from benchmarks.reference import link_of, paper_link, rows
from benchmarks.speed.floor import fft_pair
from fastrbs.units import mm

CONTEST = "reference links: the median solve, set-up and error estimate included"


def test_fft_pair(timed):
    timed(CONTEST, "FFT pair, 128² complex64", fft_pair(128, np.complex64, 1))


@pytest.mark.parametrize("method", ["auto", "nufft", "cubic", "linear"])
def test_reference_links(timed, method):
    links, times = [link_of(row) for row in rows("links")], []
    errors = [abs(rbs.solve(link, method).gamma - row["gamma"]) for link, row in zip(links, rows("links"), strict=True)]
    assert max(errors) < 1.5e-3
    for link in links:
        laps = []
        for _ in range(3):
            started = time.perf_counter()
            rbs.solve(link, method)
            laps.append(time.perf_counter() - started)
        times.append(statistics.median(laps))
    median = links[times.index(statistics.median_low(times))]
    notes = {"slowest": f"{max(times) * 1e3:.0f} ms", "worst_error": f"{max(errors):.1e}"}
    timed(CONTEST, method, lambda: rbs.solve(median, method), **notes)


@pytest.mark.parametrize(
    ("radius", "z"), [(2, 8), (2, 2), (2, 1), (2, 0.5), (2, 0.2), (2, 0.1), (1, 1), (3, 1), (4.5, 1), (6.3, 1)]
)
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
