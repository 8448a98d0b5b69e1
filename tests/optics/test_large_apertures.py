"""Grids that follow the light, against grids that cover the whole aperture."""

import math
from dataclasses import replace

import numpy as np
import pytest

import fastrbs as rbs
from fastrbs.optics import resolution
from fastrbs.optics.ends import link_ends
from fastrbs.optics.layout import lay_out
from fastrbs.units import mm, nm, um
from fastrbs.waves.grid import Lattice, Quadratic, curved_step
from tests.reference.cases import bench_link, edge_rod, inch_resonator

INCH = bench_link(11.4 * mm)
SECOND_RING = replace(INCH, receiver=rbs.CatsEye(6 * mm, 15 * mm), gain=rbs.GainMedium(0.8 * mm), pose=rbs.Pose(z=2))
WINDOWED = {
    "head-on": INCH,
    "oblique": replace(INCH, pose=rbs.Pose(x=0.06, y=-0.03, z=1, tilt_x=0.05)),
    "the rim is in the window": replace(INCH, pose=rbs.Pose(z=1, tilt_x=0.18)),
    "an edge": replace(INCH, pose=rbs.Pose(z=1.6), obstacles=[edge_rod(1.2 * mm)]),
    "trains": replace(
        INCH,
        transmitter_optics=[rbs.Gap(0.02), rbs.Lens(5.0, 11 * mm)],
        receiver_optics=[rbs.Gap(0.02), rbs.Aperture(11 * mm)],
    ),
}


def cover_the_aperture(monkeypatch):
    monkeypatch.setattr(link_ends, "may_be_windowed", lambda *_: False)
    monkeypatch.setattr(resolution, "envelope_extent", lambda end, plain, *_: plain)


@pytest.mark.parametrize("link", WINDOWED.values(), ids=WINDOWED)
def test_a_window_gives_the_gamma_of_the_whole_aperture(link, monkeypatch):
    assert lay_out(link).window_error > 0
    mode = rbs.solve(link)
    cover_the_aperture(monkeypatch)
    whole = rbs.solve(link)
    assert mode.samples < whole.samples
    assert mode.gamma == pytest.approx(whole.gamma, abs=mode.error + whole.error + 2e-5)
    assert mode.eigenvalue == pytest.approx(whole.eigenvalue, abs=5e-4)


def test_the_window_holds_the_second_ring():
    ring = math.sqrt(2 * (15 * mm) ** 3 / 2)  # where 2x = D x³ / f³
    window = lay_out(SECOND_RING).ends[1].window
    assert ring < window.useful < window.support < SECOND_RING.receiver.radius


# From grids over the whole apertures, of up to 4096² points.
@pytest.mark.parametrize(("radius", "focal_length", "gamma"), [(11.4, 50, 0.92160), (22.9, 100, 0.91372)])
def test_wide_parabolic_lenses_need_small_grids(radius, focal_length, gamma):
    eye = rbs.CatsEye(radius * mm, focal_length * mm)
    mode = rbs.solve(replace(INCH, transmitter=eye, receiver=eye))
    assert mode.gamma == pytest.approx(gamma, abs=1e-4)
    assert mode.samples <= 128


def test_a_finer_accuracy_takes_the_rim_back_in():
    assert lay_out(INCH, accuracy=1e-3).window_error > 1e-6
    assert lay_out(INCH, accuracy=1e-6).window_error == 0


def test_a_confocal_receiver_keeps_its_aperture_on_a_small_grid():
    eye = rbs.CatsEye(4 * mm, 8 * mm, lens="ideal", defocus=12 * um)
    link = rbs.Link(eye, replace(eye, defocus=627 * um), rbs.GainMedium(150 * um), rbs.Pose(z=0.1), 1550 * nm)
    mode = rbs.solve(link)
    assert lay_out(link).window_error == 0
    assert mode.gamma == pytest.approx(0.99801, abs=1e-4)  # from 1536² points
    assert mode.samples <= 256


@pytest.mark.parametrize("plane", ["l2", "m2"])
def test_fields_at_the_receiver_are_not_windowed(plane, monkeypatch):
    link = WINDOWED["oblique"]
    field = rbs.solve(link).field(plane)
    cover_the_aperture(monkeypatch)
    whole = rbs.solve(link).field(plane)
    assert field.power == pytest.approx(whole.power, abs=2e-3)
    assert field.intensity.max() == pytest.approx(whole.intensity.max(), rel=0.03)


@pytest.mark.parametrize("plane", ["l2", "m2"])
def test_fields_get_their_wavefront_back(plane, monkeypatch):
    confocal = rbs.CatsEye(4 * mm, 50 * mm, defocus=2.2 * mm)
    link = replace(INCH, receiver=confocal, gain=rbs.GainMedium(0.4 * mm), pose=rbs.Pose(x=0.01, z=1))
    mode = rbs.solve(link)
    assert mode._solution.resolution.extents[1].envelope
    cover_the_aperture(monkeypatch)
    field, whole = mode.field(plane), rbs.solve(link).field(plane)
    assert field.power == pytest.approx(whole.power, abs=1e-3)
    assert field.intensity.max() == pytest.approx(whole.intensity.max(), rel=0.02)


def test_a_wide_receiver_is_cut_down_to_a_gaussian_mode():
    eye = rbs.CatsEye(20.4 * mm, 88.4 * mm, defocus=2.36 * mm)
    link = rbs.Link(eye, eye, rbs.GainMedium(2.4 * mm), rbs.Pose(z=1.8))
    mode = rbs.solve(link)
    assert mode.gamma == pytest.approx(1, abs=1e-4)
    assert mode.samples <= 256
    assert mode.field("gain").intensity.max() == pytest.approx(
        2 / math.pi / rbs.stability(link).radius_at_gain ** 2, rel=0.02
    )


def test_inch_mirrors_hold_their_gaussian_modes():
    cavity = inch_resonator()
    first, second, third = rbs.modes(cavity, 3)
    assert [first.gamma, second.gamma, third.gamma] == pytest.approx([1, 1, 1], abs=1e-4)
    g1, g2 = 1 - 0.08 / 0.05, 1 - 0.08 / 0.07
    gouy = 2 * math.acos(-math.sqrt(g1 * g2))
    assert second.eigenvalue / first.eigenvalue == pytest.approx(np.exp(-1j * gouy), abs=1e-3)
    on_mirror = first.field("m1")
    radius = math.sqrt(2 * on_mirror.power / (math.pi * on_mirror.intensity.max()))
    assert radius == pytest.approx(rbs.stability(cavity).radius_at_gain, rel=1e-3)


def test_a_curved_step_is_the_fresnel_step_of_the_whole_field():
    lattice, double = Lattice(128, 0.05 * mm, (1.1, 0.2, -0.1, 0.9)), np.dtype(complex)
    wavefront, fresnel_squared, x = Quadratic(4e5, 1e5, 2e5), 2e-7, lattice.coordinates
    envelope = np.exp(-(x**2 + (x[:, None] - 0.2 * mm) ** 2) / (0.5 * mm) ** 2)
    table, after, curved = curved_step(lattice, wavefront, fresnel_squared, double)
    found = np.fft.ifft2(np.fft.fft2(envelope) * table, norm="forward") * curved.table(x, x, double)

    spectrum = np.fft.fft2(envelope * wavefront.table(x, x, double)) * lattice.fresnel_step(fresnel_squared, double)
    magnification = np.linalg.solve(np.reshape(lattice.shear, (2, 2)), np.reshape(after.shear, (2, 2)))
    frequencies = np.fft.fftfreq(128, lattice.pitch)
    for row, column in [(64, 64), (70, 55), (60, 75)]:
        across, down = magnification @ (x[column], x[row]) - x[0]
        expected = np.exp(2j * np.pi * frequencies * down) @ spectrum @ np.exp(2j * np.pi * frequencies * across)
        assert found[row, column] == pytest.approx(expected * math.sqrt(np.linalg.det(magnification)), abs=1e-6)
