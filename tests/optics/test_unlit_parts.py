"""Parts of a link that no returning light reaches get no grid, and leaving them out changes nothing."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import factorial

import fastrbs as rbs
from fastrbs.laser.laser import Laser
from fastrbs.units import mm, nm
from tests.reference.cases import bench_link

FAR_AWAY = [rbs.Ball((1, 1, 0.2), 0.01)]  # with any obstacle in the room, those parts are kept


def test_a_receiver_behind_a_near_stop_is_cut_to_the_rays_through_the_stops():
    eye, stop = rbs.CatsEye(2.5 * mm, 20 * mm, lens="ideal"), rbs.Aperture(0.55 * mm)
    optics = [rbs.Gap(20 * mm), stop, rbs.Gap(408 * mm), stop]
    receiver = replace(eye, defocus=(20 * mm) ** 2 / 1.4)
    link = rbs.Link(eye, receiver, rbs.GainMedium(1.2 * mm), rbs.Pose(z=0.45), 633 * nm, transmitter_optics=optics)
    cut, whole = rbs.solve(link), rbs.solve(replace(link, obstacles=FAR_AWAY))
    assert cut.gamma == pytest.approx(whole.gamma, abs=3e-4)
    assert cut.samples < whole.samples


def test_a_lens_with_huge_aberration_is_followed_only_where_light_returns():
    """Against the Hankel transform of the whole lens, with J₀ as its power series. The rim has 12,000 rad."""
    radius, focal_length, distance, wavenumber = 2 * mm, 3 * mm, 2.0, 2 * math.pi / (1064 * nm)
    heights, orders = (np.arange(40_000) + 0.5) / 40_000, np.arange(28)
    squares, scale = (radius * heights) ** 2, wavenumber * radius**2 / distance
    paths = 2 * np.sqrt(focal_length**2 - squares) + squares / focal_length + squares / distance
    powers = heights[:, None] ** (2 * orders)
    moments = powers.T @ (powers * (np.exp(1j * wavenumber * paths) * heights / len(heights))[:, None])
    series = (-(scale**2) / 4) ** orders / factorial(orders) ** 2
    expected = np.abs(np.linalg.eigvals(scale * series[:, None] * moments)).max() ** 2

    eye = rbs.CatsEye(radius, focal_length)
    mode = rbs.solve(rbs.Link(eye, eye, rbs.GainMedium(radius), rbs.Pose(z=distance)))
    assert mode.gamma == pytest.approx(expected, abs=3e-4)
    assert mode.samples <= 128


def test_a_medium_is_cut_to_the_modes_that_a_small_pump_makes_lase():
    link = replace(bench_link(11.4 * mm), gain=rbs.GainMedium(3 * mm, pump_radius=0.7 * mm))
    assert Laser.along(link, 0.9, 0.01, gamma=1.0).medium.radius < 0.95 * link.gain.radius
    cut, whole = (rbs.lase(one, 10, 0.9) for one in (link, replace(link, obstacles=FAR_AWAY)))
    assert math.isclose(cut.threshold, whole.threshold, rel_tol=2e-3)
    assert cut.output_power == pytest.approx(whole.output_power, rel=5e-3)
