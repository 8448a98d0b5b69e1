"""What each rule of the steady-state solver is for: ``lase`` with that rule switched off, against ``lase`` with all.

Work is counted in round trips times grid points, so the table does not depend on the machine's load. A rule that
changes neither the output, nor its error, nor the work on any link should be deleted.
"""

import argparse
import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple
from unittest import mock

import numpy as np

import fastrbs as rbs
from benchmarks.accuracy.lasing_links import KINDS, intruded_link, low_gain_link, random_pumped_link
from benchmarks.machine import markdown_table
from fastrbs.laser.tuning import TUNING
from fastrbs.laser.work import Work
from fastrbs.units import mm, um
from tests.reference.cases import paper_link, rows

# The values of ``TUNING`` that switch each rule off.
RULES = {
    "several fields": {"fields": 1, "fewest_fields": 1},
    "raised loss at the start": {"raised_trips": 0},
    "least start": {"least_start": 0.0},
    "pure modes": {"least_purity": 0.0},
    "well-conditioned modes": {"most_condition": math.inf},
    "prompt mean": {"prompt_share": 0.0},
    "extrapolation": {"reach": 1e-6},
    "longer reach at a low gain": {"usual_saturation": 0.0},
    "least light": {"least_light": 0.0},
    "hidden mode": {"mixed_share": 1.0},
    "steep gain": {"steep_saturation": math.inf},
    "most growth": {"most_growth": 1e6},
    "seeds of losing modes": {"seed_share": 0.0},
    "error of the extrapolation": {"extrapolation_error": 0.0},
    "beat bias": {"beat_bias": 0.0},
    "fringe bias": {"fringe_bias": 0.0},
    "undetermined shares": {"loss_error": 0.0},
    "steady shape": {"mixing_trips": 0},
    "short first interval": {"checking_share": 1.0},
    "trips to adapt": {"trips_to_adapt": 0},
    "halo": {"halo_trips": TUNING.trips_to_adapt, "halo_half": TUNING.shortest_half},
    "least mean": {"least_mean": 0.0},
    "rough levels": {"rough_share": 0.0},
    "least fall": {"least_fall": 0.0},
    "high gain": {"high_gain": math.inf},
}
MOST_WORK = 4  # times that with all the rules; a run is stopped there, and one that fails counts as so much
lase, lase_together = partial(rbs.lase, progress=False), partial(rbs.lase_together, progress=False)


def _steep_gain() -> rbs.Beam:
    transmitter = rbs.CatsEye(1.2305 * mm, 6.1525 * mm, defocus=4.465 * um)
    receiver = rbs.CatsEye(1.1638 * mm, 8.1329 * mm, lens="ideal", defocus=1.274 * um)
    pose = rbs.Pose(x=0.06707, z=3.8471, tilt_x=0.03358)
    return lase(rbs.Link(transmitter, receiver, rbs.GainMedium(1.1975 * mm), pose, attenuation=0.0208), 5048, 0.3537)


def _above_threshold(link: rbs.Link, times: float, reflectivity: float = 0.7, accuracy: float = 0.01) -> rbs.Beam:
    return lase(link, times * lase(link, 0, reflectivity).threshold, reflectivity, accuracy=accuracy)


def _very_low_gain(loss: float = 1e-4) -> rbs.Beam:
    link, _, _ = low_gain_link({**rows("low_gain")[0], "internal_transmission": 1 - loss / 2})
    return lase(link, 50 * loss, 1 - loss)


def _stable(radius: float, focal_length: float, mirror_distance: float, z: float) -> rbs.Link:
    eye = rbs.CatsEye(radius, focal_length, mirror_distance, "ideal")
    return rbs.Link(eye, eye, rbs.GainMedium(radius), rbs.Pose(z=z))


_SMALL = paper_link(1 * mm, 1)
LINKS: dict[str, Callable] = {
    "paper": lambda: lase(paper_link()),
    "near threshold": lambda: _above_threshold(paper_link(), 1.02),
    "at threshold": lambda: _above_threshold(random_pumped_link(21_021)[0], 1.00001, 0.9, accuracy=0.002),
    "low gain": lambda: lase(*low_gain_link(rows("low_gain")[0])),
    "low gain, uniform": lambda: lase(*low_gain_link(rows("low_gain")[2])),
    "low gain, random": lambda: lase(*random_pumped_link(2, "low gain")),
    "very low gain": _very_low_gain,
    "degenerate": lambda: lase(replace(intruded_link(1 * mm), obstacles=())),
    "many modes": lambda: lase(_stable(1 * mm, 15 * mm, 15.8 * mm, 0.15), 50, accuracy=0.02),
    "edge": lambda: lase(intruded_link(1.5 * mm), accuracy=0.05),
    "steep gain": _steep_gain,
    "high loss": lambda: lase(replace(_SMALL, attenuation=6), 3e3),
    "high loss, finely": lambda: lase(replace(_SMALL, attenuation=6), 3e3, accuracy=0.003),
    "lower loss, finely": lambda: lase(replace(_SMALL, attenuation=3), 3e3, accuracy=0.005),
    "higher loss": lambda: lase(replace(_SMALL, attenuation=10), 1e4),
    "high gain": lambda: lase(*random_pumped_link(10_058)),
    "small pump spot": lambda: lase(*random_pumped_link(21_033)),
    "real lenses": lambda: lase(*random_pumped_link(21_011, "real lenses")),
    "large lens": lambda: lase(*random_pumped_link(21_034, "large lens")),
    "equal beams": lambda: lase_together([replace(_SMALL, pose=rbs.Pose(x=x, z=1)) for x in (-0.1, 0.1)], 100),
    "two paths": lambda: lase(paper_link(), room=rbs.Room([rbs.Reflector((0.04, 0, 1), (-1, 0, 0), 0.98)])),
}


class Trial(NamedTuple):
    """One call. The outputs and their errors are in watts, for each receiver; NaN if it failed or was stopped."""

    outputs: np.ndarray
    errors: np.ndarray
    absorbed: float
    work: float


def run(call: Callable, rule: str | None = None, most_work: float = math.inf) -> Trial:
    """Make the call with one rule switched off, or with none."""
    done = 0.0

    def count(work: Work, points: float, add: Callable = Work.add) -> None:
        nonlocal done
        done += points
        if done > most_work:
            raise TimeoutError
        add(work, points)

    values = RULES[rule] if rule else {"reach": TUNING.reach}
    with mock.patch.multiple(TUNING, **values), mock.patch.object(Work, "add", count), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with suppress(TimeoutError, ArithmeticError, ValueError):
            found = call()
            beams = found if isinstance(found, list) else [found]
            outputs, errors = np.array([[beam.output_power, beam.error] for beam in beams]).T
            return Trial(outputs, errors, float(sum(beam.absorbed_power.sum() for beam in beams)), done)
    return Trial(np.array([math.nan]), np.array([math.nan]), math.nan, done)


def _largest(values: dict[str, float], form: str, neutral: float) -> str:
    name = max(values, key=lambda name: abs(values[name] - neutral), default="")
    return f"{values[name]:{form}} ({name})" if name and abs(values[name] - neutral) > 1e-4 else ""


def compare(rule: str, calls: dict[str, Callable], usual: dict[str, Trial]) -> list[str]:
    """A row of the table."""
    off = {name: run(call, rule, MOST_WORK * usual[name].work) for name, call in calls.items()}
    failed = [name for name in calls if np.isnan(off[name].outputs).any()]
    pairs = {name: (off[name], usual[name]) for name in calls if name not in failed}
    moved = {name: abs(new.outputs - old.outputs).max() / old.outputs.sum() for name, (new, old) in pairs.items()}
    absorbed = {name: new.absorbed / old.absorbed - 1 for name, (new, old) in pairs.items() if old.absorbed}
    errors = {name: min(new.errors.sum() / old.errors.sum(), 1) for name, (new, old) in pairs.items()}
    work = {name: MOST_WORK if name in failed else off[name].work / usual[name].work for name in calls}
    mean_work = math.exp(np.mean(np.log(list(work.values()))))
    more_work = {name: max(ratio, 1) for name, ratio in work.items()}
    changes = [_largest(moved, ".2%", 0), _largest(absorbed, "+.1%", 0), _largest(errors, ".2f", 1)]
    return [rule, *changes, f"{mean_work:.2f}", _largest(more_work, ".2f", 1), ", ".join(failed)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rules", nargs="+", choices=RULES, default=list(RULES))
    parser.add_argument("--links", nargs="*", choices=LINKS, default=list(LINKS))
    parser.add_argument("--seeds", nargs="*", type=int, default=[], help="links of the lasing survey to add")
    given = parser.parse_args()
    rbs.limits.cores = 1
    calls = {name: LINKS[name] for name in given.links}
    for seed in given.seeds:
        kind = KINDS[seed % len(KINDS)]
        calls[f"{kind} {seed}"] = partial(lase, *random_pumped_link(seed, kind))
    usual = {name: run(call) for name, call in calls.items()}
    heads = ["rule switched off", "output: largest change", "absorbed power: largest change", "error: least ratio"]
    heads += ["work: mean ratio", "work: largest ratio", "failed or stopped"]
    print(markdown_table(heads, [compare(rule, calls, usual) for rule in given.rules]))


if __name__ == "__main__":
    main()
