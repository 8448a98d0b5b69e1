"""The round trip of the active cavity, with its gain and all its losses, and the powers on the way."""

import math
from typing import NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.kernels.gain import weighted_power
from fastrbs.laser.laser import Laser
from fastrbs.laser.medium import BeamInMedium
from fastrbs.optics.round_trip import Observers, RoundTrip, Stage


class Powers(NamedTuple):
    """What one round trip measures, in watts and in the light's own order; or a mean of that over many.

    entering, amplified: before and after the pass through the medium from the room.
    returning, circulating: before and after the pass from the transmitter's retroreflector.
    sent, sent_back: leaving the transmitter and the receiver for the room.
    on_coupler: reaching the output coupler.
    """

    entering: float
    amplified: float
    returning: float
    circulating: float
    sent: float
    on_coupler: float
    sent_back: float

    def times(self, factor: float) -> "Powers":
        """The same for light that is so much stronger."""
        return Powers(*(factor * power for power in self))

    def gained(self, half_pass: float) -> float:
        """What the gain adds in both passes. The medium's own loss is met half before it and half after."""
        return (self.amplified + self.circulating) / half_pass - (self.entering + self.returning) * half_pass


class LoadedTrip:
    """One cavity's round trip through a medium. States are scaled so that squared fields are watts per point."""

    def __init__(self, laser: Laser, trip: RoundTrip, medium: BeamInMedium) -> None:
        self.laser, self.trip, self.medium = laser, trip, medium
        self._kept = laser.crossing_share * math.sqrt(laser.reflectivity)  # of the amplitude
        self._measured = [0.0] * len(Powers._fields)
        self._coupler_weights = trip.receiver.end.coupler_weights(trip.receiver.lattice)
        self._observers: Observers = {
            Stage.AT_MEDIUM: [self._pass_inward],
            Stage.BACK_AT_MEDIUM: [self._pass_outward],
            Stage.LEAVING_TRANSMITTER: [self._measure_sent],
            Stage.AT_REFLECTOR: [self._measure_on_coupler],
            Stage.LEAVING_RECEIVER: [self._measure_sent_back],
        }
        self._steps = trip.steps(at=self._observers)

    def __call__(self, state: Array) -> Powers:
        """Carry a state that arrives at the transmitter once round, in place."""
        self.trip.run(self._steps, state)
        np.multiply(self.trip.state, self._kept, out=state)
        return Powers(*self._measured)

    def carry(self, state: Array, stop: Stage) -> None:
        """Carry a state through the gain to a stage. The losses of the coupler, reflector and air are left out."""
        self.trip.carry(state, Stage.ARRIVING, stop, self._observers)

    def replay(self, field: Array, stop: Stage) -> Powers:
        """The same for a field that arrives on the medium. Only the powers up to that stage are its own."""
        self.trip.transmitter.buffer[...] = field
        self._pass_inward()
        if stop != Stage.AT_MEDIUM:
            self.trip.carry(None, Stage.AT_MEDIUM, stop, self._observers)
        return Powers(*self._measured)

    def _pass_inward(self) -> None:
        self._measured[0:2] = self.medium.pass_inward(self.trip.transmitter.buffer)

    def _pass_outward(self) -> None:
        self._measured[2:4] = self.medium.pass_outward(self.trip.transmitter.buffer)

    def _measure_sent(self) -> None:
        self._measured[4] = power_of(self.trip.transmitter.outer)

    def _measure_on_coupler(self) -> None:
        self._measured[5] = self.laser.crossing_share * weighted_power(self.trip.receiver.buffer, self._coupler_weights)

    def _measure_sent_back(self) -> None:
        self._measured[6] = self.laser.crossing_share * self.laser.reflectivity * power_of(self.trip.receiver.outer)


def power_of(field: Array) -> float:
    """The sum of |field|²."""
    return float(np.vdot(field, field).real)
