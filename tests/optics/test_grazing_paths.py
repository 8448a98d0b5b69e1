"""The one-step channel past screens, against the sliding window and a direct sum."""

from dataclasses import replace

import numpy as np
import pytest

import fastrbs as rbs
from fastrbs.optics.layout import lay_out
from fastrbs.optics.resolution import Demand, choose_resolution
from fastrbs.optics.round_trip import RoundTrip
from fastrbs.units import deg, mm
from tests.reference.cases import edge_rod, paper_link
from tests.support import misfit, noise

OBLIQUE = paper_link(1 * mm, 1, x=0.09, y=-0.06, tilt_x=2 * deg, tilt_y=8 * deg)
WALL = rbs.Reflector((0.05, 0, 0.5), (-1, 0, 0))
EYE = rbs.CatsEye(1 * mm, 10 * mm, lens="ideal")
TELESCOPE = [rbs.Gap(20 * mm), rbs.Lens(20 * mm, 3 * mm), rbs.Gap(60 * mm), rbs.Lens(40 * mm, 3 * mm)]


def ball(share, offset, radius=3 * mm, link=OBLIQUE):
    """A ball that lies so far along the beam, and ``offset`` to its side."""
    return rbs.Ball(share * np.array([link.pose.x, link.pose.y, link.pose.z]) + (*offset, 0), radius)


GRAZED = {
    "oblique": replace(OBLIQUE, obstacles=[ball(0.4, (2.3 * mm, 2.3 * mm))]),
    "near the receiver": replace(OBLIQUE, obstacles=[ball(0.96, (0, 3.4 * mm))]),
    "two planes": replace(OBLIQUE, obstacles=[ball(0.3, (3.3 * mm, 0)), ball(0.7, (-1 * mm, 3.2 * mm))]),
    "wire": replace(OBLIQUE, obstacles=[rbs.Rod((0.045, -1, 0.5), (0.045, 1, 0.5), 0.03 * mm)]),
    "mirror's edge": replace(paper_link(1 * mm, 1), reflector=replace(WALL, size=(15 * mm, 1.4 * mm))),
    "second leg": replace(paper_link(1 * mm, 1), reflector=WALL, obstacles=[rbs.Ball((0.025, 3.5 * mm, 0.75), 3 * mm)]),
    "telescope": rbs.Link(
        EYE,
        replace(EYE, radius=2 * mm),
        rbs.GainMedium(1 * mm),
        rbs.Pose(x=0.04, z=4),
        transmitter_optics=TELESCOPE,
        obstacles=[rbs.Ball((0.02, 4 * mm, 2), 3 * mm)],
    ),
}


@pytest.mark.parametrize("name", GRAZED)
def test_one_step_agrees_with_the_sliding_window_in_modulus_and_phase(name):
    link = GRAZED[name]
    mode, sliding = rbs.solve(link), rbs.solve(link, "nufft")
    assert mode.method == "direct"
    assert abs(mode.gamma - rbs.solve(replace(link, obstacles=[], reflector=None)).gamma) > 0.01
    assert mode.gamma == pytest.approx(sliding.gamma, abs=mode.error + sliding.error + 1e-4)
    assert mode.eigenvalue == pytest.approx(sliding.eigenvalue, abs=2e-3)


def plan(link, level=1):
    layout = lay_out(link)
    return layout, RoundTrip(layout, choose_resolution(layout, level, Demand("direct", 1e-5, None, np.dtype(complex))))


def test_gaussian_past_a_knife_edge_matches_the_fresnel_integrals():
    edge, waist = 0.3 * mm, 0.6 * mm
    layout, trip = plan(replace(paper_link(), obstacles=[edge_rod(edge)]), level=2)
    near, far = trip.channel.ports
    x, far_x = near.lattice.coordinates, far.lattice.coordinates
    sent = np.exp(-(x**2 + x[:, None] ** 2) / waist**2) * near.phase.table(x, x, np.dtype(complex))
    state = near.basis @ sent @ near.basis.T * near.lattice.pitch
    trip.channel.outbound(state)
    found = far.basis.T @ state @ far.basis * far.phase.table(far_x, far_x, np.dtype(complex)) / far.lattice.pitch

    area = layout.wavelength * layout.length / 2
    spreading = 1 + 1j * area / (np.pi * waist**2)

    def along_one_axis(last):
        u = np.linspace(-5 * mm, last, 4001)
        kernel = np.exp(1j * np.pi * (far_x[:, None] - u) ** 2 / area) / np.sqrt(1j * area)
        return kernel @ np.exp(-(u**2) / (waist**2 * spreading)) * (u[1] - u[0]) / np.sqrt(spreading)

    inside = np.ix_(*[abs(far_x) < 2 * mm] * 2)
    assert misfit(found[inside], np.outer(along_one_axis(5 * mm), along_one_axis(edge))[inside]) < 2e-3


def test_way_back_is_the_transpose_of_the_way_out():
    _, trip = plan(GRAZED["two planes"], level=0)
    first, second = noise(trip.shape, seed=1), noise(trip.shape, seed=2)
    out, back = first.copy(), second.copy()
    trip.channel.outbound(out)
    trip.channel.inbound(back)
    assert np.sum(second * out) == pytest.approx(np.sum(first * back), rel=1e-10)


def test_edge_next_to_an_oblique_end_falls_back_to_the_sliding_window():
    link = replace(OBLIQUE, obstacles=[ball(0.001, (0.9 * mm, 0), radius=0.3 * mm)])
    assert rbs.solve(link, accuracy=0.03).method == "nufft"
    with pytest.raises(ValueError, match="method='direct' cannot"):
        rbs.solve(link, "direct")
