"""Settle the beams of one medium on finer and finer levels, until those stop changing the output."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.errors import LimitError
from fastrbs.kernels.crystal import peak_gain_per_watt
from fastrbs.laser.laser import Laser
from fastrbs.laser.light import Light, light_of
from fastrbs.laser.marching import March
from fastrbs.laser.medium import THICK_CRYSTAL, unshared_part
from fastrbs.laser.settling import Settler
from fastrbs.laser.tuning import TUNING
from fastrbs.laser.work import LEAST_TRIPS, MOST_LEVELS, Work
from fastrbs.optics.medium import crystal_of


class Settled(NamedTuple):
    """The beams on one level. Errors are in watts of output.

    earlier_lights: those of the level before, whose difference shows the error of any other figure.
    error, errors: of the total output, and of each beam's. allowed: what the accuracy allows in the total.
    change: of the total, since the level before.
    unaccounted: the share of what the medium gives that the light does not gain, or the reverse.
    remedy: why no finer level was tried, if one was needed.
    """

    lights: list[Light]
    earlier_lights: list[Light]
    extracted: float
    error: float
    errors: Array
    allowed: float
    change: float
    unaccounted: float
    steady: bool
    round_trips: int
    remedy: str = ""


def outputs_of(lights: Sequence[Light]) -> Array:
    """Each beam's watts of output."""
    return np.array([(1 - light.laser.reflectivity) * light.powers.on_coupler for light in lights])


def settle(lasers: Sequence[Laser], pump_power: float, threshold: float, work: Work) -> Settled:
    """The steady state of beams that share one medium, pumped above their lowest ``threshold``."""
    settled = _on_enough_levels(lasers, pump_power, threshold, work)
    by_the_sheet = unshared_part(lasers) * outputs_of(settled.lights).sum()
    if not by_the_sheet:
        return settled
    remedy = settled.remedy or THICK_CRYSTAL
    return settled._replace(error=settled.error + by_the_sheet, errors=settled.errors + by_the_sheet, remedy=remedy)


def _on_enough_levels(lasers: Sequence[Laser], pump_power: float, threshold: float, work: Work) -> Settled:
    least_level = 2 if threshold * peak_gain_per_watt(crystal_of(lasers[0].gain)) > TUNING.high_gain else 1
    levels = settled_levels(lasers, pump_power, threshold, work)
    settled = next(levels)
    try:
        for level, settled in enumerate(levels, start=1):
            if (settled.error <= settled.allowed and level >= least_level) or not settled.steady:
                return settled
    except LimitError as error:
        return settled._replace(remedy=str(error))
    return settled._replace(remedy=f"{MOST_LEVELS} levels of the grid did not settle it; ask for less accuracy")


def settled_levels(lasers: Sequence[Laser], pump_power: float, threshold: float, work: Work) -> Iterator[Settled]:
    """The steady state on each level in turn. Raises LimitError at the first level that is too large."""
    firsts = [laser.first_level() for laser in lasers]
    cost = sum(laser.cost(laser.level(first + 1)) for laser, first in zip(lasers, firsts, strict=True))
    work.require(LEAST_TRIPS * TUNING.fields * cost, "holding every mode that may lase")  # refused before any work
    settler = Settler(from_noise(lasers, pump_power, threshold, firsts), work)
    settler.go_on()
    settled = _result_of(settler, coarser=None)
    yield settled

    for level in range(1, MOST_LEVELS):
        resolutions = [laser.level(first + level) for laser, first in zip(lasers, firsts, strict=True)]
        coarser, settler = settled, Settler(March(lasers, resolutions, pump_power), work, settler)
        settled = _settle_finer_level(settler, coarser)
        yield settled


def _settle_finer_level(settler: Settler, coarser: Settled) -> Settled:
    """Take the result of the level's first, short interval if that will do, and otherwise march on."""
    settled = _result_of(settler, coarser)
    accepted = settled.steady and settled.error <= settled.allowed
    if accepted or not coarser.steady:
        return settled
    # If the change is too large to be accepted anyway, it need only be known roughly.
    enough = TUNING.rough_share * settled.change
    if settled.change < settled.allowed or not settler.is_steady(enough):
        settler.go_on(enough)
        settled = _result_of(settler, coarser)
    return settled._replace(steady=settler.is_steady(enough))


def from_noise(lasers: Sequence[Laser], pump_power: float, threshold: float, levels: Sequence[int]) -> March:
    """The cavities, with about as much noise in them as would saturate the medium down to the threshold."""
    march = March(lasers, [laser.level(level) for laser, level in zip(lasers, levels, strict=True)], pump_power)
    gain = march.medium.gain
    saturation = max(pump_power / threshold - 1, TUNING.least_start) if threshold else 1.0
    radius = min(gain.radius, gain.pump_radius or math.inf)
    march.start(saturation / 2 * gain.saturation_intensity * math.pi * radius**2)
    return march


def _result_of(settler: Settler, coarser: Settled | None) -> Settled:
    march, reading = settler.march, settler.reading
    lights = [light_of(march, index, reading.interval, reading.forecast) for index in range(len(march.beams))]
    # Far above the threshold the light takes all that is stored, and the averaging's error could make that more.
    gained = sum(light.gained for light in lights)
    if gained > march.medium.gain.excitation_efficiency * march.pump_power:
        lights = [light._replace(powers=light.powers.times(reading.extracted / gained)) for light in lights]
    outputs, on_couplers = outputs_of(lights), np.array([light.powers.on_coupler for light in lights])

    change, grid_error, errors = 0.0, math.inf, np.full(len(lights), math.inf)
    if coarser is not None:
        changes = outputs - outputs_of(coarser.lights)
        change = abs(float(changes.sum()))
        grid_error = max(change, TUNING.least_fall * coarser.change)
        errors = np.maximum(np.abs(changes), grid_error * outputs / (outputs.sum() or 1))
        errors += outputs * (reading.errors + settler.undetermined()) / reading.on_couplers
    return Settled(
        lights=lights,
        earlier_lights=coarser.lights if coarser else lights,
        extracted=reading.extracted,
        error=float(reading.output_error * on_couplers.sum() / reading.on_couplers.sum() + grid_error),
        errors=errors,
        allowed=settler.allowed(on_couplers),
        change=change,
        unaccounted=settler.unaccounted(),
        steady=settler.is_steady(),
        round_trips=march.trips,
    )
