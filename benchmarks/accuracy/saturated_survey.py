"""The survey of saturated watts from the tables or the grids, against a finer ``lase``, on seeded designs."""

import argparse
import json
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from tqdm import tqdm

import fastrbs as rbs
from benchmarks.accuracy import laboratory_links
from benchmarks.accuracy.planned_survey import random_design, random_poses
from benchmarks.machine import markdown_table
from fastrbs.batch.choosing import GRIDS, Method
from fastrbs.batch.hardware import gates_of, posed
from fastrbs.batch.poses import poses_of
from fastrbs.sweeps.lasers import SaturatedLaser

ACCURACIES, FINE_ACCURACY = (0.03, 0.01), 0.005
FAINT = 1.0  # W; a fainter output is judged as if it were this
PUMPS = (1.3, 4.0)  # times the threshold in the middle of the range, with both ends at this share of their view
VIEW = 0.4


def random_laser(seed: int) -> tuple[rbs.Link, tuple[float, float], dict[str, float]]:
    """A design of the planned survey with an output coupler and a pump. Every fourth pump is Gaussian."""
    link, distances = random_design(seed)
    generator = np.random.default_rng([seed, 1])
    reflectivity, excess, pump_share = generator.uniform((0.5, PUMPS[0], 0.3), (0.95, PUMPS[1], 0.8))
    if seed % 4 == 3:
        link = replace(link, gain=replace(link.gain, pump_radius=pump_share * link.gain.radius))
    sines = tuple(VIEW * min(gate.largest_sine, 1.0) for gate in gates_of(link))
    threshold = rbs.lase(posed(link, np.mean(distances), sines), 0.0, reflectivity).threshold
    return link, distances, {"pump_power": float(f"{excess * threshold:.2g}"), "output_reflectivity": reflectivity}


def fine_outputs(links: list[rbs.Link], settings: dict[str, float], cache: Path | None) -> np.ndarray:
    """The output, its error and the circulating power from ``lase``. Those in the cache are not found again."""
    known = json.loads(cache.read_text()) if cache and cache.exists() else []
    for link in links[len(known) :]:
        beam = rbs.lase(link, accuracy=FINE_ACCURACY, progress=False, **settings)
        known.append([beam.output_power, beam.error, beam.circulating_power])
        if cache:
            cache.write_text(json.dumps(known))
    return np.array(known[: len(links)])


def examine(on_grids: bool, count: int, cache: Path | None, seed: int) -> dict[float, dict[str, np.ndarray]]:
    rbs.limits.cores, rows = 1, {}
    warnings.simplefilter("ignore")
    if on_grids:
        design = laboratory_links.random_design(seed)
        link, links, settings, method = design.link, design.links(count, seed), design.settings, GRIDS
    else:
        link, distances, settings = random_laser(seed)
        links, method = random_poses(link, distances, count, seed), Method(distances=distances)
    fine, fine_error, circulating = fine_outputs(
        links, settings, cache and cache / f"{'grids-' * on_grids}{seed}.json"
    ).T
    unsettled = fine_error > 2 * FINE_ACCURACY * np.maximum(fine, FAINT)
    for accuracy in ACCURACIES:
        started = time.process_time()
        found = SaturatedLaser(accuracy).look_up([link], None, poses_of(links), method, settings).records
        planning, done = time.process_time() - started, found["done"]
        lit = done & (fine > FAINT)
        rows[accuracy] = {
            "off": (abs(found["output_power"] - fine) / np.maximum(fine, FAINT))[done],
            "error": (found["output_error"] / np.maximum(fine, FAINT))[done],
            "lasing": fine[done] > 0,
            "unsettled": unsettled[done],
            "circulating": abs(found["circulating_power"][lit] / circulating[lit] - 1),
            "in_full": ~done,
            "planning": np.array([planning]),
        }
    return rows


def summary(rows: list[dict[str, np.ndarray]], accuracy: float) -> tuple[list[str], bool]:
    """A column of the table, and whether it meets the targets. Poses that go to ``lase`` are not counted as right."""
    column = {name: np.concatenate([row[name] for row in rows]) for name in rows[0]}
    off, lasing = column["off"], column["lasing"]
    within, within_twice = np.mean(off <= accuracy), np.mean(off <= 2 * accuracy)
    covered = off <= 2 * column["error"]
    cells = [
        f"{len(off)}, {lasing.sum()}",
        f"{within:.2%}",
        f"{within_twice:.2%}",
        f"{covered.mean():.1%}, {covered[lasing].mean():.1%}",
        f"{np.median(off[lasing]):.2%}, {off.max():.1%}",
        f"{column['unsettled'].sum()}, {off[~column['unsettled']].max():.1%}",
        f"{np.median(column['circulating']):.2%}, {column['circulating'].max(initial=0):.1%}",
        f"{column['in_full'].mean():.1%}, {max(row['in_full'].mean() for row in rows):.0%}",
        f"{np.median(column['planning']):.1f}, {column['planning'].max():.1f}",
    ]
    return cells, within >= 0.95 and within_twice >= 0.995 and covered.mean() >= 0.95


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--grids", action="store_true", help="take laboratory hardware, on the grids")
    parser.add_argument("--designs", type=int, default=20)
    parser.add_argument("--poses", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=10_061, help="the errors were tuned on lower seeds")
    parser.add_argument("--cache", type=Path, help="a folder that keeps the outputs of lase from run to run")
    parser.add_argument("--workers", type=int, default=rbs.limits.cores)
    given = parser.parse_args()
    if given.cache:
        given.cache.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor(given.workers, get_context("spawn")) as pool:
        seeds = range(given.first_seed, given.first_seed + given.designs)
        rows = list(
            tqdm(
                pool.map(partial(examine, given.grids, given.poses, given.cache), seeds),
                total=len(seeds),
                unit="design",
            )
        )

    columns, passed = zip(*(summary([row[each] for row in rows], each) for each in ACCURACIES), strict=True)
    wanted = {
        "poses that are answered: all, and those that lase": "",
        "within `accuracy`": "≥ 95%",
        "within 2 × `accuracy`": "≥ 99.5%",
        "within 2 × their own error: all, and those that lase": "≥ 95%",
        "difference: median of those that lase, largest": "",
        "references that did not settle, and the largest difference without them": "",
        "difference in the circulating power: median, largest": "",
        "left to `lase`: of all poses, of the worst design's": "",
        "seconds of planning: median, largest": "",
    }
    head = [f"{given.designs} designs, {given.poses} poses each", *(f"`accuracy={each}`" for each in ACCURACIES)]
    print(markdown_table([*head, "wanted"], [list(row) for row in zip(wanted, *columns, wanted.values(), strict=True)]))
    sys.exit(int(not all(passed)))


if __name__ == "__main__":
    main()
