"""Sweeps over many poses, planning included, against a plain loop over ``solve``."""

import os
import time
import tracemalloc
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import fastrbs as rbs
from benchmarks.speed.floor import fft_yardstick, on_cores
from fastrbs.batch.tables import spans
from tests.reference.cases import paper_link

SHRINK = int(os.environ.get("FASTRBS_SHRINK", 1))  # divides the numbers of poses, to try the benchmark out
MILLION, THOUSAND = 1_000_000 // SHRINK, 1000 // SHRINK
LINK, DISTANCES, VIEW = paper_link(), (1.5, 3.5), 0.2
FFT_PAIRS = 4000  # about half a second, which evens out the second core's swings


def random_poses(count):
    """Even in the distance, and over the area of both fields of view."""
    generator = np.random.default_rng(0)

    def directions():
        sine, bearing = VIEW * np.sqrt(generator.random(count)), generator.uniform(0, 2 * np.pi, count)
        return np.array([sine * np.cos(bearing), sine * np.sin(bearing), np.sqrt(1 - sine**2)])

    beam, lean = directions(), directions()
    side = np.array([beam[2], np.zeros(count), -beam[0]]) / np.hypot(beam[0], beam[2])
    axis = lean[0] * side + lean[1] * np.cross(beam, side, axis=0) + lean[2] * beam
    x, y, z = beam * generator.uniform(*DISTANCES, count)
    return {"x": x, "y": y, "z": z, "tilt_x": -np.arcsin(axis[1]), "tilt_y": np.arctan2(axis[0], axis[2])}


def first(count, poses):
    return {name: values[:count] for name, values in poses.items()}


def loop(poses):
    rows = (dict(zip(poses, row, strict=True)) for row in zip(*poses.values(), strict=True))
    return np.array([rbs.solve(replace(LINK, pose=rbs.Pose(**row))).gamma for row in rows])


def sweep(**axes):
    """With no tables left over from an earlier call."""
    spans._planned_segments.cache_clear()
    return rbs.sweep(LINK, progress=False, **axes).gamma.values


@pytest.fixture(scope="module", autouse=True)
def compiled():
    poses = random_poses(2000)
    assert abs(sweep(points=poses)[:100] - loop(first(100, poses))).max() < 2e-3


def test_a_million_poses(raced, long_rounds):
    poses = random_poses(MILLION)
    dark = poses | {"x": poses["x"] + 2}
    calls = {
        "loop over 1,000": partial(loop, first(THOUSAND, poses)),
        "sweep of 100,000": partial(sweep, points=first(MILLION // 10, poses)),
        "sweep of 1,000,000": partial(sweep, points=poses),
        "sweep of 1,000,000 dark": partial(sweep, points=dark),
    }
    records = raced("random poses", calls, long_rounds)
    tracemalloc.start()
    assert (sweep(points=poses) > 0).mean() > 0.999
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    million = records["sweep of 1,000,000"]
    gain = 1000 * records["loop over 1,000"].seconds / million.seconds
    million.notes.update(times_the_loop=round(gain), added_MB=round(peak / 1e6))


@pytest.mark.full
def test_map(raced, long_rounds):
    axis = np.linspace(-0.25, 0.25, 41)
    poses = {"x": np.repeat(axis, 41)[::SHRINK], "y": np.tile(axis, 41)[::SHRINK]}
    poses["z"] = np.full(len(poses["x"]), 2.0)
    assert sweep(x=axis, y=axis)[20, 20] == pytest.approx(0.8777, abs=1e-3)
    raced(
        "41 × 41 map", {"loop over solve": partial(loop, poses), "sweep": partial(sweep, x=axis, y=axis)}, long_rounds
    )


@pytest.mark.full
def test_second_core(raced):
    spans._planned_segments.cache_clear()
    started = time.perf_counter()
    planned = rbs.PlannedLink(LINK, DISTANCES)
    planning = time.perf_counter() - started
    call, (alone, together) = partial(planned, **random_poses(MILLION // 10)), fft_yardstick(FFT_PAIRS)
    calls = {
        "one core": on_cores(1, call),
        "FFTs on one thread": alone,
        "all cores": call,
        "FFTs on two threads": together,
    }
    records = raced("PlannedLink, 100,000 poses", calls, rounds=3)
    gain = records["one core"].seconds / records["all cores"].seconds
    yardstick = records["FFTs on one thread"].seconds / records["FFTs on two threads"].seconds
    records["all cores"].notes.update(
        planning_seconds=round(planning, 2),
        gain=round(gain, 2),
        FFT_gain=round(yardstick, 2),
        share_of_FFT_gain=round(gain / yardstick, 2),
    )
