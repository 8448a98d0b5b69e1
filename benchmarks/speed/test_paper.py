"""The paper's own comparisons, and the time to gamma against its method."""

import time
import tracemalloc
from functools import cache, partial

import numpy as np
import pytest

import fastrbs as rbs
from benchmarks.paper.numpy_baseline import NumpyRoundTrip
from benchmarks.paper.round_trip import PaperRoundTrip, iterate
from benchmarks.speed.floor import fft_pair, on_cores
from fastrbs.units import deg, mm, um
from tests.reference.cases import paper_link

LINK, GAMMA = paper_link(1 * mm, 1, tilt_y=8 * deg), 0.4763
TO_GAMMA = "time to gamma: r = 1 mm, 1 m, 8° tilt"
# Samples, window factor and hops: the quickest that reach GAMMA, from a search over 640² to 2048². They alias, and
# their neighbours are several percent off, so a user could not pick them without knowing the answer.
LEAN_GRIDS = [(800, 1.4, 6), (864, 1.5, 4), (900, 1.5, 4), (1080, 1.7, 2), (1350, 2, 2)]


def test_remaps(raced):
    x = (np.arange(512) - 256) * 8 * um
    field = rbs.Field(np.exp(-(x**2 + x[:, None] ** 2) / (0.5 * mm) ** 2 + 2e4j * x), 8 * um, 1064e-9)
    exact = rbs.propagate(field, 0.01, tilt=(3 * deg, 8 * deg), padding=3).values
    calls, errors = {"FFT pair, 512² complex128": fft_pair(512, np.complex128, threads=1)}, {}
    # The NUFFT's tolerance, and a little over the errors of the interpolations on this beam.
    for method, most_error in {"nufft": 1e-10, "cubic": 4e-4, "linear": 1e-2}.items():
        step = on_cores(1, partial(rbs.Propagator, field, 0.01, tilt=(3 * deg, 8 * deg), method=method))()
        calls[method] = on_cores(1, partial(step, field))
        errors[method] = np.linalg.norm(calls[method]().values - exact) / np.linalg.norm(exact)
        assert errors[method] < most_error
    records = raced("one propagation of 512² to a tilted plane, on one core", calls, rounds=5, seconds=0.1)
    for method, error in errors.items():
        records[method].notes["error"] = f"{error:.0e}"


@pytest.mark.parametrize("hops", [34, 67, None])
def test_hops(timed, hops):
    link = paper_link(x=0.2)
    mode = rbs.solve(link, "nufft", hops=hops)
    assert mode.gamma == pytest.approx(0.8409, abs=1.5e-3)
    name = f"{hops} hops" if hops else f"automatic: {mode.hops}"
    timed(
        "hops: a whole solve at 2 m, offset 0.2 m",
        name,
        lambda: rbs.solve(link, "nufft", hops=hops),
        gamma=f"{mode.gamma:.5f}",
    )


@pytest.mark.parametrize(
    "window", ["carrier-free grid", "sliding window", pytest.param("one large window", marks=pytest.mark.full)]
)
def test_sampling_reduction(timed, window):
    eye = rbs.CatsEye(0.25 * mm, 2.5 * mm)
    link, hops = (
        rbs.Link(eye, eye, rbs.GainMedium(eye.radius), rbs.Pose(x=3.2 * mm, z=0.06)),
        rbs.sampling.hop_count(eye.radius, 3.2 * mm),
    )
    mode = rbs.solve(link)
    samples = {"carrier-free grid": mode.samples, "sliding window": 384, "one large window": 384 * hops}[window]

    def solve():
        if window == "carrier-free grid":
            return rbs.solve(link).gamma
        trip = NumpyRoundTrip(link, samples, 3 * samples / 384, hops * (window == "sliding window"))
        return iterate(trip, trip.start())[0]

    tracemalloc.start()
    gamma = solve()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert gamma == pytest.approx(mode.gamma, abs=3e-3)
    notes = {"samples": f"{samples}²", "peak_MB": round(peak / 1e6, 1), "gamma": f"{gamma:.4f}"}
    if window == "one large window":
        counts = [rbs.sampling.hop_count(2 * mm, 0.2 * distance) for distance in (1, 2)]
        sizes = [f"{count}² times ({16 * (4096 * count) ** 2 / 1e9:.0f} GB)" for count in counts]
        notes["computed_for_the_paper:"] = " and ".join(sizes)
    contest = f"sampling reduction: r = 0.25 mm, 6 cm, offset 3.2 mm, {hops} hops"
    timed(contest, window, solve, rounds=None if samples < 1000 else 1, **notes)


@cache
def leanest():
    """The fastest of the lean grids that is right, with its round trips."""
    right = []
    for grid in LEAN_GRIDS:
        started, trip = time.perf_counter(), NumpyRoundTrip(LINK, *grid, np.complex64)
        gamma, trips, _ = iterate(trip, trip.start())
        if abs(gamma - GAMMA) < 1.5e-3:
            right.append((time.perf_counter() - started, grid, trips))
    return min(right)[1:]


@cache
def resolved_trips():
    """Fox-Li's trip count in the paper's window. Lean grids need more, as aliasing feeds modes that die slowly."""
    trip = NumpyRoundTrip(LINK, 2048, 3, 2, np.complex64)
    gamma, trips, _ = iterate(trip, trip.start())
    assert gamma == pytest.approx(GAMMA, abs=1.5e-3)
    return trips


def test_default_solve(timed):
    assert rbs.solve(LINK).gamma == pytest.approx(GAMMA, abs=1.5e-3)
    timed(TO_GAMMA, "solve", lambda: rbs.solve(LINK))


@pytest.mark.full
def test_leanest_baseline(timed):
    grid, trips = leanest()

    def solve():
        trip = NumpyRoundTrip(LINK, *grid, np.complex64)
        return iterate(trip, trip.start())

    notes = {"grid": f"{grid[0]}² complex64", "window_factor": grid[1], "hops": grid[2], "round_trips": trips}
    timed(TO_GAMMA, "NumPy, leanest correct grid", solve, rounds=3, **notes)


@pytest.mark.full
def test_published_grid_on_our_kernels(timed):
    trip, trips = PaperRoundTrip(LINK, 4096), resolved_trips()
    field = trip(trip(trip.start()))
    after, record = timed(TO_GAMMA, "our kernels, the paper's grid", lambda: trip(field), rounds=1, times=trips)
    assert abs(after.values).sum() / abs(field.values).sum() == pytest.approx(GAMMA, abs=3e-3)
    record.notes["extrapolated:"] = f"one round trip × {trips}"


@pytest.mark.full
def test_published_baseline(timed):
    """A second trip would double the wait, so the timed one starts from the known mode and is also the check."""
    trip, trips = NumpyRoundTrip(LINK, 4096), resolved_trips()
    field = trip.start(rbs.solve(LINK, samples=512).field("gain"))
    after, record = timed(TO_GAMMA, "NumPy, as published", lambda: trip(field), rounds=1, times=trips)
    assert abs(np.vdot(field, after)) / np.vdot(field, field).real == pytest.approx(GAMMA, abs=3e-3)
    record.notes.update({"grid": "4096²", "window_factor": 3, "hops": 34, "extrapolated:": f"one round trip × {trips}"})


@pytest.mark.full
def test_published_baseline_to_convergence(timed):
    trip = NumpyRoundTrip(LINK, 4096)
    (gamma, trips, _), record = timed(
        TO_GAMMA, "NumPy, the paper's grid to convergence", lambda: iterate(trip, trip.start()), rounds=1
    )
    assert gamma == pytest.approx(GAMMA, abs=1.5e-3)
    assert trips == resolved_trips()
    record.notes["round_trips"] = trips
