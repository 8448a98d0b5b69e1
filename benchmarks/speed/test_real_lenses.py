"""A planned sweep between one-inch singlets, planning included, against a plain loop over ``solve``."""

import os
from dataclasses import replace

import numpy as np
import pytest

import fastrbs as rbs
from fastrbs.batch.tables import spans
from tests.reference.cases import traced_links

SHRINK = int(os.environ.get("FASTRBS_SHRINK", 1))  # divides the numbers of poses, to try the benchmark out
POSES, LOOPED = 100_000 // SHRINK, 500 // SHRINK
LINK, DISTANCES, LARGEST_SINE = traced_links()[0][0], (1.9, 2.1), 0.09  # gamma falls to a half at that angle


def random_poses(count):
    generator = np.random.default_rng(0)
    distance, sine = generator.uniform(*DISTANCES, count), LARGEST_SINE * np.sqrt(generator.random(count))
    bearing, tilts = generator.uniform(0, 2 * np.pi, count), generator.uniform(-0.02, 0.02, (2, count))
    x, y, z = distance * np.array([sine * np.cos(bearing), sine * np.sin(bearing), np.sqrt(1 - sine**2)])
    return {"x": x, "y": y, "z": z, "tilt_x": tilts[0], "tilt_y": tilts[1]}


def loop(poses):
    rows = ({name: values[row] for name, values in poses.items()} for row in range(LOOPED))
    return np.array([rbs.solve(replace(LINK, pose=rbs.Pose(**row))).gamma for row in rows])


def sweep(poses):
    spans._planned_segments.cache_clear()
    return rbs.sweep(LINK, points=poses, progress=False).gamma.values


@pytest.mark.full
def test_a_sweep_between_singlets(raced):
    poses, found = random_poses(POSES), {}
    calls = {
        f"loop over {LOOPED:,}": lambda: found.update(looped=loop(poses)),
        f"sweep of {POSES:,}": lambda: found.update(swept=sweep(poses)),
    }
    slow, fast = raced("random poses between singlets", calls, rounds=1).values()
    assert abs(found["swept"][:LOOPED] - found["looped"]).max() < 3e-3
    fast.notes["times_the_loop"] = round(slow.seconds * POSES / LOOPED / fast.seconds, 1)
