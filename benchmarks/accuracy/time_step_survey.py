"""Switch off each rule of the laser in time, and show what changes: ``python -m benchmarks.accuracy.time_step_survey``.

Each case is one pass on the coarsest grid. The first line of a case gives its figures with all the rules, and the
second how much another seed changes them. A rule is listed with the figures that change by more than that without it.
By default each rule is tried on the cases that it is for, which takes about three minutes on one core. Rules that are
named as arguments are tried on all the cases.
"""

import math
import sys
import warnings
from dataclasses import replace
from unittest import mock

import numpy as np

import fastrbs as rbs
from benchmarks.accuracy.moving_edge import STABLE_LINK, moving_edge
from fastrbs.dynamics.stepping import Fineness, Stepper
from fastrbs.dynamics.tuning import TUNING
from fastrbs.units import mm
from tests.reference.cases import paper_link

# The value of each tuned constant that switches its rule off.
SWITCHED_OFF = {
    "phase_per_step": math.inf,
    "lifetimes_per_step": math.inf,
    "motion_per_step": math.inf,
    "pumping_per_step": math.inf,
    "noise_quanta": 1e-30,
    "large_modulation": math.inf,
    "spiking_share": 0.0,
    "loss_memory": 1,
    "noise_beats": 0,
    "weak_beats": 1e30,
    "quasi_static_after": math.inf,
    "quasi_static_fall": math.inf,
    "start_lifetimes": 0.0,
    "least_averaged_blocks": 0,
    "absorbed_agreement": 1e30,
    "held_loss": math.inf,
    "most_margin": math.inf,
}
_LEAST_CHANGES = {"output": 0.005, "absorbed": 0.02, "eye": 0.03, "peak": 0.015, "trips": 0.05}
_MOST_TRIPS = 4  # times those with all the rules, after which a run is stopped

_EYE = rbs.CatsEye(1.5 * mm, 40 * mm, lens="ideal", defocus=0.3 * mm)
ONE_MODE = rbs.Link(_EYE, _EYE, rbs.GainMedium(1 * mm, lifetime=20e-6), rbs.Pose(z=2.0))
FAST_MEDIUM = replace(ONE_MODE, gain=rbs.GainMedium(1 * mm, lifetime=2e-6))
MANY_MODES = replace(paper_link(), gain=rbs.GainMedium(2 * mm, lifetime=10e-6))
SEVERAL_MODES = replace(STABLE_LINK, gain=rbs.GainMedium(2 * mm, lifetime=20e-6))


def _finger(link, edge):
    return replace(link, obstacles=[rbs.Rod((edge + 3 * mm, -0.05, 1.0), (edge + 3 * mm, 0.05, 1.0), 3 * mm)])


_PULSE = ([0, 1.5e-4, 1.5e-4, 1.51e-4, 1.51e-4], [40, 40, 400, 400, 40])
CASES = {
    "switch-on": {"link": STABLE_LINK, "duration": 8e-5, "start": "cold"},
    "fast finger": {
        "link": _finger(ONE_MODE, 2 * mm),
        "duration": 6e-5,
        "pump_power": 40,
        "velocities": {0: (-200, 0, 0)},
    },
    "entering edge": moving_edge(2 * mm, 0.3 * mm, 5)
    | {"link": replace(SEVERAL_MODES, obstacles=moving_edge(2 * mm, 0, 1)["link"].obstacles)},
    "slow edge": {
        "link": _finger(ONE_MODE, 1.5 * mm),
        "duration": 2.5e-3,
        "pump_power": 40,
        "velocities": {0: (-0.5, 0, 0)},
    },
    "slow edge in several modes": moving_edge(2 * mm, 0.4 * mm, 1),
    "very slow edge": {
        "link": _finger(ONE_MODE, 2 * mm),
        "duration": 1.0,
        "pump_power": 40,
        "velocities": {0: (-1e-4, 0, 0)},
    },
    "pulse beside an edge": {
        "link": _finger(ONE_MODE, 1.3 * mm),
        "duration": 1.8e-4,
        "pump_power": _PULSE,
        "velocities": {0: (-0.1, 0, 0)},
    },
    "resting finger": {"link": _finger(MANY_MODES, 1 * mm), "duration": 1.0},
    "steady start": {"link": SEVERAL_MODES, "duration": 2e-5},
    "ripple": {
        "link": ONE_MODE,
        "duration": 2e-4,
        "pump_power": lambda time: 17.6 + 0.07 * math.sin(7.1e5 * time),  # 1.3 times the threshold, at resonance
        "output_reflectivity": 0.9,
    },
    "fast medium": {"link": FAST_MEDIUM, "duration": 2e-5, "pump_power": ([0, 0], [20, 30])},
    "hard pumping": {"link": ONE_MODE, "duration": 2e-5, "pump_power": ([0, 0], [400, 500])},
}
TRIED_ON = {
    "phase_per_step": ["hard pumping"],
    "lifetimes_per_step": ["fast medium", "ripple"],
    "motion_per_step": ["fast finger", "entering edge"],
    "pumping_per_step": ["pulse beside an edge"],
    "noise_quanta": ["switch-on"],
    "large_modulation": ["switch-on"],
    "spiking_share": ["switch-on"],
    "loss_memory": ["switch-on", "entering edge"],
    "noise_beats": ["ripple"],
    "weak_beats": ["switch-on", "entering edge"],
    "quasi_static_after": ["slow edge"],
    "quasi_static_fall": ["slow edge in several modes"],
    "start_lifetimes": ["steady start"],
    "least_averaged_blocks": ["resting finger"],
    "absorbed_agreement": ["resting finger"],
    "held_loss": ["very slow edge"],
    "most_margin": ["fast finger"],
}


def figures_of(arguments, seed=0, most_trips=math.inf, most_trips_in_a_step=16):
    """The figures of one pass; or only its round trips, if it needs more than so many."""

    def one_pass(scenario, *_):
        def watch(*_):
            if sum(light.round_trips for light in stepper._lights) > most_trips:
                raise TimeoutError

        stepper = Stepper(scenario, Fineness(0, most_trips_in_a_step), (seed, 0), watch)
        return [stepper.run()] * 2, []

    with mock.patch.object(sys.modules["fastrbs.dynamics.transient"], "passes_of", one_pass):
        try:
            run = rbs.transient(**arguments)
        except TimeoutError:
            return {"trips": most_trips}
    figures = {
        "output": run.output_energy,
        "peak": float(run.data.peak_output_power.max()),
        "trips": run.round_trips / 2,
    }
    if len(run.absorbed_energy):
        figures |= {"absorbed": run.absorbed_energy[0], "eye": run.exposure_ratio("eye")[0]}
    return figures


def main(rules):
    rbs.limits.cores = 1
    warnings.simplefilter("ignore")
    for case, arguments in CASES.items():
        usual, again = figures_of(arguments), figures_of(arguments, seed=1)
        scatter = {name: abs(again[name] / usual[name] - 1) for name in usual}
        print(f"{case}:", ", ".join(f"{name} {value:.4g}" for name, value in usual.items()))
        print("  another seed:", ", ".join(f"{name} {share:.1%}" for name, share in scatter.items()))
        for rule in rules or [rule for rule, cases in TRIED_ON.items() if case in cases]:
            with mock.patch.object(TUNING, rule, SWITCHED_OFF[rule]):
                figures = figures_of(arguments, most_trips=_MOST_TRIPS * usual["trips"])
            changes = {name: value / usual[name] - 1 for name, value in figures.items()}
            notable = [name for name in changes if np.abs(changes[name]) > max(2 * scatter[name], _LEAST_CHANGES[name])]
            if notable:
                print(f"  without {rule}:", ", ".join(f"{name} {changes[name]:+.1%}" for name in notable), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
