"""The survey of planned links: tables against a much finer full solve, on seeded random designs and poses."""

import argparse
import math
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
from tqdm import tqdm

import fastrbs as rbs
from benchmarks.accuracy.random_links import aberration, random_link
from benchmarks.machine import markdown_table
from fastrbs.batch.choosing import Method
from fastrbs.batch.hardware import gates_of, posed
from fastrbs.batch.plan import PosePlan
from fastrbs.batch.planned_link import PlannedLink
from fastrbs.batch.poses import poses_from

ACCURACY, FINE_ACCURACY = 1e-3, 1e-4
FRESNEL_NUMBERS = (1.0, 4.0)  # r_g r / λD at the nearest distance
RANGE = 3.5 / 1.5  # furthest over nearest
MOST_ABERRATION = 60  # radians at the rim


def random_design(seed: int) -> tuple[rbs.Link, tuple[float, float]]:
    """The hardware of a link of the accuracy survey, and a range of distances that starts at a Fresnel number."""
    generator = np.random.default_rng(seed)
    while True:
        link = random_link(int(generator.integers(2**31)))
        near = link.gain.radius * link.receiver.radius / (link.wavelength * generator.uniform(*FRESNEL_NUMBERS))
        if near > 0.3 and aberration(link) <= MOST_ABERRATION:
            return link, (near, RANGE * near)


def random_poses(link: rbs.Link, distances: tuple[float, float], count: int, seed: int) -> list[rbs.Link]:
    """The link at poses out to the edges of both views: half evenly in the sine, and half in its square."""
    generator, views = np.random.default_rng(seed), np.array([gate.largest_sine for gate in gates_of(link)])
    return [
        posed(
            link,
            generator.uniform(*distances),
            tuple(views * generator.random(2) ** (1.0 if index % 2 else 0.5)),
            generator.uniform(0, 2 * math.pi),
        )
        for index in range(count)
    ]


def examine(count: int, seed: int) -> dict[str, np.ndarray]:
    rbs.limits.cores = 1
    link, distances = random_design(seed)
    links = random_poses(link, distances, count, seed)
    position = dict(zip("xyz", np.array([link.pose.position for link in links]).T, strict=True))
    facing = np.array([link.pose.facing for link in links])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        started = time.process_time()
        planned = PlannedLink(link, distances, ACCURACY)
        planning = time.process_time() - started
        gamma, error = planned(**position, facing=facing)
        fine = [rbs.solve(link, accuracy=FINE_ACCURACY).gamma for link in links]
    poses = poses_from(link, position)._replace(axis=-facing)
    in_full = PosePlan([link], None, Method(distances=distances), ACCURACY)(poses).unsolved
    return {"off": abs(gamma - fine), "error": error, "in_full": in_full, "planning": np.array([planning])}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--designs", type=int, default=20)
    parser.add_argument("--poses", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=10_000, help="the tables were tuned on seeds under 1000")
    given = parser.parse_args()
    with ProcessPoolExecutor(rbs.limits.cores, get_context("spawn")) as pool:
        seeds = range(given.first_seed, given.first_seed + given.designs)
        rows = list(tqdm(pool.map(partial(examine, given.poses), seeds), total=given.designs, unit="design"))

    column = {name: np.concatenate([row[name] for row in rows]) for name in rows[0]}
    off = column["off"]
    within, covered = np.mean(off <= ACCURACY), np.mean(off <= 2 * column["error"] + 1e-4)
    far_off, worst_share = np.sum(off > 3 * ACCURACY), max(row["in_full"].mean() for row in rows)
    table = [
        ["within `accuracy`", f"{within:.2%}", "≥ 99%"],
        ["within 2 × `error` + 1e-4", f"{covered:.1%}", "≥ 95%"],
        ["off by over 3 × `accuracy`", str(far_off), "0"],
        ["difference: median, largest", f"{np.median(off):.0e}, {off.max():.1e}", ""],
        ["`error`: median", f"{np.median(column['error']):.0e}", ""],
        [
            "solved in full: of all poses, of the worst design's",
            f"{column['in_full'].mean():.2%}, {worst_share:.1%}",
            "",
        ],
        [
            "seconds of planning: median, largest",
            f"{np.median(column['planning']):.1f}, {column['planning'].max():.1f}",
            "",
        ],
    ]
    print(markdown_table([f"{given.designs} designs, {given.poses} poses each", "measured", "wanted"], table))
    sys.exit(int(within < 0.99 or covered < 0.95 or far_off > 0))


if __name__ == "__main__":
    main()
