"""One propagation of 2048² complex128 against the peers.

LightPipes and prysm are paraxial, and HCIPy pads by two. The beam is a contained, nearly paraxial Gaussian, on which
all of them are right.
"""

import os

import numpy as np
import pytest
import scipy.fft

import fastrbs as rbs
from benchmarks.speed.floor import fft_pair, fft_yardstick, note_gain, on_cores

SIZE, PITCH, WAVELENGTH, WAIST = 2048, 5e-6, 1e-6, 0.8e-3
X = (np.arange(SIZE) - SIZE // 2) * PITCH
CONTESTS = {"propagation, full band (20 mm)": 0.02, "propagation, narrow band (0.5 m: a tenth of the columns)": 0.5}


def beam(distance):
    spread = 1 + 1j * distance * WAVELENGTH / (np.pi * WAIST**2)
    line = np.exp(-(X**2) / (WAIST**2 * spread))
    return np.outer(line, line) / spread


def ours(distance):
    field = rbs.Field(beam(0), PITCH, WAVELENGTH)
    step = rbs.Propagator(field, distance)
    return lambda: step(field).values


def ours_unplanned(distance):
    field = rbs.Field(beam(0), PITCH, WAVELENGTH)
    return lambda: rbs.propagate(field, distance).values


def prysm(distance):
    from prysm import propagation

    values, arguments = beam(0), (WAVELENGTH * 1e6, PITCH * 1e3, distance * 1e3)
    table = propagation.angular_spectrum_transfer_function(values.shape, *arguments)

    def call():
        with scipy.fft.set_workers(os.cpu_count()):
            return propagation.angular_spectrum(values, *arguments, Q=1, tf=table)

    return call


def light_pipes(distance):
    import LightPipes

    field = LightPipes.Begin(SIZE * PITCH, WAVELENGTH, SIZE)
    field.field = beam(0)
    return lambda: LightPipes.Forvard(field, distance, usepyFFTW=True).field


def hcipy(distance):
    import hcipy

    grid = hcipy.make_uniform_grid([SIZE] * 2, [SIZE * PITCH] * 2, has_center=True)
    wavefront = hcipy.Wavefront(hcipy.Field(beam(0).ravel(), grid), WAVELENGTH)
    step = hcipy.AngularSpectrumPropagator(grid, distance, num_oversampling=1)
    return lambda: np.asarray(step(wavefront).electric_field.shaped)


CONTESTANTS = {
    "Propagator, all cores": ours,
    "Propagator, one thread": lambda distance: on_cores(1, on_cores(1, lambda: ours(distance))()),
    "propagate, planning included": ours_unplanned,
    "pyFFTW pair, all cores": lambda _: fft_pair(SIZE, np.complex128, rbs.limits.cores),
    "pyFFTW pair, one thread": lambda _: fft_pair(SIZE, np.complex128, 1),
    "prysm, transfer function reused, all workers": prysm,
    "LightPipes Forvard, with pyFFTW": light_pipes,
    "HCIPy, planned": hcipy,
}
SLOW_PEERS = ("LightPipes Forvard, with pyFFTW", "HCIPy, planned")  # several times slower than prysm


@pytest.mark.parametrize("contest", CONTESTS)
def test_propagation(raced, request, contest):
    left_out = () if request.config.getoption("--full") else SLOW_PEERS
    calls = {name: build(CONTESTS[contest]) for name, build in CONTESTANTS.items() if name not in left_out}
    expected, errors = beam(CONTESTS[contest]), {}
    for name, call in calls.items():
        values = call()
        if not name.startswith("pyFFTW"):
            piston = np.exp(1j * np.angle(np.vdot(expected, values)))  # prysm leaves it out
            errors[name] = np.linalg.norm(values - expected * piston) / np.linalg.norm(expected)
    assert max(errors.values()) < 2e-3
    calls["FFTs on one thread"], calls["FFTs on two threads"] = fft_yardstick()
    records = raced(contest, calls, rounds=5, seconds=0.1)
    for name, error in errors.items():
        records[name].notes["error"] = f"{error:.0e}"
    note_gain(records, "Propagator, one thread", "Propagator, all cores")
