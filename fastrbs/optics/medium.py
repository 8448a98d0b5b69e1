"""The gain medium as the optics see it."""

import math

from fastrbs.kernels.crystal import Crystal
from fastrbs.scene.parts import GainMedium


def crystal_of(gain: GainMedium) -> Crystal:
    """The numbers that ``kernels.crystal`` takes."""
    pump = gain.pump_radius or math.inf, gain.pump_absorption
    numbers = gain.radius, gain.length, gain.index, *pump, gain.saturation_intensity, gain.excitation_efficiency
    return Crystal(*map(float, numbers))
