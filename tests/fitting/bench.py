"""Simulated measurements, for the tests of fits, their survey and their benchmark."""

import numpy as np

import fastrbs as rbs
from fastrbs.sweeps.parameters import with_values
from fastrbs.units import mm

EYE = rbs.CatsEye(11.4 * mm, 50 * mm, lens="ideal", defocus=0.3 * mm)
TRUTH = {"internal_transmission": 0.98, "excitation_efficiency": 0.6, "pump_radius": 0.6 * mm}
BOUNDS = {"internal_transmission": (0.9, 1.0), "excitation_efficiency": (0.2, 1.0), "pump_radius": (0.2 * mm, 1.2 * mm)}
LINK = rbs.Link(EYE, EYE, rbs.GainMedium(1.5 * mm, **TRUTH), rbs.Pose(z=2.0))
NOISE = 0.03


def curves(link=LINK, couplers=(0.8, 0.9, 0.95), pumps=(10, 15, 20, 25, 30)):
    """The exact output for every coupler and pump power."""
    table = {"output_reflectivity": np.repeat(couplers, len(pumps)), "pump_power": np.tile(pumps, len(couplers)) * 1.0}
    return table | {"output_power": rbs.sweep(link, table, laser="saturated", progress=False).output_power.values}


def trial(exact, seed):
    """A link whose loss, efficiency and pump radius are each 30% too high or too low; and noisy readings."""
    random = np.random.default_rng(seed)
    loss, efficiency, radius = random.choice([0.7, 1.3], 3)
    start = {
        "internal_transmission": 1 - loss * (1 - TRUTH["internal_transmission"]),
        "excitation_efficiency": efficiency * TRUTH["excitation_efficiency"],
        "pump_radius": radius * TRUTH["pump_radius"],
    }
    readings = exact["output_power"] * (1 + NOISE * random.normal(size=len(exact["output_power"])))
    return with_values(LINK, start), exact | {"output_power": readings, "output_power_error": NOISE * readings}
