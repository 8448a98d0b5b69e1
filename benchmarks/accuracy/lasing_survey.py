"""The lasing survey: the default ``lase`` against a much longer march and much finer grids, on seeded random links.

The reference has two factors. The first is a plain march from noise on the coarsest level, with no extrapolation. It is
at least ten times as long as the default's. The second is the change from that level to the last one of a fine run.
"""

import argparse
import csv
import signal
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from multiprocessing import get_context

import numpy as np
from tqdm import tqdm

import fastrbs as rbs
from benchmarks.accuracy.lasing_links import KINDS, random_pumped_link
from benchmarks.machine import RESULTS, markdown_table
from fastrbs.errors import ConvergenceWarning, LimitError, SamplingWarning
from fastrbs.kernels.runtime.blas import serial_blas
from fastrbs.laser.irradiance import peak_irradiance
from fastrbs.laser.laser import Laser
from fastrbs.laser.levels import from_noise, outputs_of, settled_levels
from fastrbs.laser.loaded_trip import Powers
from fastrbs.laser.power_balance import power_balance_of
from fastrbs.laser.work import Work

ACCURACY, FINE_ACCURACY = 0.01, 0.003
LEAST_TRIPS, TIMES_LONGER = 1000, 10
RELAXATION_TIMES = 40  # a low gain needs so many times 1 / loss round trips
MOST_LONG_WORK, MOST_FINE_COST = 2e8, 2e5  # in grid points: of the long march, and of a trip that is refined further


def long_march(laser: Laser, pump_power: float, threshold: float, trips: int) -> float:
    """The mean watts that leave the medium in the second half of a plain march."""
    march, work = from_noise([laser], pump_power, threshold, [laser.first_level()]), Work(ACCURACY)
    march.advance(trips // 2, work)
    powers = [Powers(*march.step(work)[0][0]).circulating for _ in range(trips // 2)]
    return float(np.average(powers, weights=np.hanning(len(powers))))


def reference(link: rbs.Link, pump_power: float, reflectivity: float, beam: rbs.Beam) -> dict:
    """The fine run's results, and the ratio of the long march to its first level; NaN if that march is too long."""
    laser, levels = Laser.along(link, reflectivity, FINE_ACCURACY, beam.gamma), []
    last_level = beam._lights[0].light.resolution.level if beam._lights else 0
    with suppress(LimitError):
        for settled in settled_levels([laser], pump_power, beam.threshold, Work(ACCURACY)):
            levels.append(settled)
            resolution = settled.lights[0].resolution
            good = settled.error <= settled.allowed or laser.cost(laser.level(resolution.level)) > MOST_FINE_COST
            if good and resolution.level > last_level:
                break
    trips = round(max(LEAST_TRIPS, TIMES_LONGER * beam.round_trips, RELAXATION_TIMES / laser.uniform_loss))
    ratio = np.nan
    if 4 * trips * laser.cost(laser.level(laser.first_level())) <= MOST_LONG_WORK and pump_power > 1.2 * beam.threshold:
        ratio = long_march(laser, pump_power, beam.threshold, trips) / levels[0].lights[0].powers.circulating
    account, faces = power_balance_of(levels[-1].lights[0], link, len(link.obstacles))
    by_obstacle = [[face for face in faces if face.obstacle == index] for index in range(len(link.obstacles))]
    return {
        "long_ratio": ratio,
        "fine_output": outputs_of(levels[-1].lights)[0],
        "fine_error": levels[-1].error,
        "fine_absorbed": account.obstacles.sum(),
        "fine_peak": max((peak_irradiance(own, 1e-3) for own in by_obstacle), default=0.0),
    }


def reference_within(seconds: float, *arguments) -> dict:
    """The reference, or NaN for each of its values if it needs more processor time than this."""

    def give_up(*_: object) -> None:
        raise TimeoutError

    signal.signal(signal.SIGVTALRM, give_up)
    signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
    try:
        return reference(*arguments)
    except TimeoutError:
        return dict.fromkeys(("long_ratio", "fine_output", "fine_error", "fine_absorbed", "fine_peak"), np.nan)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)


def examine(seed: int, patience: float = 25.0) -> dict:
    rbs.limits.cores, kind = 1, KINDS[seed % len(KINDS)]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        link, pump_power, reflectivity = random_pumped_link(seed, kind)
        started = time.process_time()
        rbs.solve(link)
        solved = time.process_time()
        beam = rbs.lase(link, pump_power, reflectivity, accuracy=ACCURACY, progress=False)
        seconds = time.process_time() - solved
    with serial_blas():
        fine = reference_within(patience, link, pump_power, reflectivity, beam)
    stored, peaks = link.gain.excitation_efficiency * pump_power, beam.peak_irradiance(1e-3)
    return fine | {
        "seed": seed,
        "kind": kind,
        "times_threshold": pump_power / beam.threshold,
        "output": beam.output_power,
        "error": beam.error,
        "faint": min(0.01 * stored, 1.0),
        "absorbed": beam.absorbed_power.sum(),
        "absorbed_error": beam.absorbed_power_error.sum(),
        "peak": peaks.max(initial=0),
        "peak_error": beam.peak_irradiance_error(1e-3)[peaks.argmax()] if len(peaks) else 0.0,
        "warned": any(item.category in (ConvergenceWarning, SamplingWarning) for item in caught),
        "round_trips": beam.round_trips,
        "seconds": seconds,
        "solves": seconds / (solved - started),
        "unaccounted": beam.account.total / (beam.extracted_power or np.inf) - (beam.extracted_power > 0),
        "share_of_stored": beam.account.total / stored,
    }


def summarise(rows: list[dict]) -> bool:
    """Print the table, and say whether the survey passes."""
    every = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    usable = every["fine_error"] <= ACCURACY * np.maximum(every["fine_output"], every["faint"])
    column = {name: values[usable] for name, values in every.items()}
    fine = column["fine_output"] * np.nan_to_num(column["long_ratio"], nan=1.0)
    off, scale = abs(column["output"] - fine), np.maximum(fine, column["faint"])
    within, silent = np.mean(off <= ACCURACY * scale), np.sum((off > 3 * ACCURACY * scale) & ~column["warned"])
    covered = np.mean(off <= 2 * column["error"] + column["fine_error"])
    long_changes, lit = abs(column["long_ratio"] - 1), column["fine_absorbed"] > 0

    def percentiles(values: np.ndarray) -> str:
        return ", ".join(f"{value:.2g}" for value in np.percentile(values, [50, 90, 99]))

    def covered_on_obstacles(name: str) -> str:
        return (
            f"{np.sum((abs(column[name] - column[f'fine_{name}']) <= 2 * column[f'{name}_error'])[lit])} of {lit.sum()}"
        )

    table = [
        ["links whose reference met `accuracy` in its time", str(len(fine)), ""],
        ["within `accuracy`", f"{within:.0%}", "≥ 95%"],
        ["off by over 3 times that with no warning", str(silent), "0"],
        ["within 2 × `error` and the fine run's own", f"{covered:.0%}", "≥ 95%"],
        ["difference: median, largest", f"{np.median(off / scale):.2%}, {(off / scale).max():.2%}", ""],
        [
            "links with a long march; its largest change",
            f"{np.isfinite(long_changes).sum()}; {np.nanmax(long_changes):.2%}",
            "",
        ],
        ["absorbed power within 2 × its error", covered_on_obstacles("absorbed"), ""],
        ["peak irradiance within 2 × its error", covered_on_obstacles("peak"), ""],
        ["power balance less extracted power: largest", f"{abs(every['unaccounted']).max():.2%}", "≤ 1%"],
        ["power balance over stored power: largest", f"{every['share_of_stored'].max():.2f}", "≤ 1"],
        ["warnings", str(every["warned"].sum()), ""],
        ["seconds per `lase`: 50th, 90th, 99th percentile", percentiles(every["seconds"]), ""],
        ["the same in solves of the link", percentiles(every["solves"]), ""],
    ]
    print(markdown_table([f"{len(rows)} links", "measured", "wanted"], table))
    return bool(within >= 0.95 and silent == 0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--links", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=20_000, help="the rules were tuned on lower seeds")
    parser.add_argument("--patience", type=float, default=25.0, help="seconds that one link's reference may take")
    given = parser.parse_args()
    with ProcessPoolExecutor(rbs.limits.cores, get_context("spawn")) as pool:
        seeds = range(given.first_seed, given.first_seed + given.links)
        rows = list(tqdm(pool.map(partial(examine, patience=given.patience), seeds), total=given.links, unit="link"))
    RESULTS.mkdir(exist_ok=True)
    with (RESULTS / "survey-lasing.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    sys.exit(int(not summarise(rows)))


if __name__ == "__main__":
    main()
