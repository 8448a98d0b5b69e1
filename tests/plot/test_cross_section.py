import numpy as np
import pytest

import fastrbs as rbs
from fastrbs.units import deg, mm
from tests.reference.cases import traced_eyes


def rays_of(ax):
    return [line for line in ax.lines if line.get_color() == "C0"]


@pytest.mark.parametrize("eye", [traced_eyes()["doublet"][0], rbs.CatsEye(11 * mm, 50 * mm)])
def test_rays_come_to_a_focus_on_the_mirror(eye):
    rays = rays_of(rbs.plot.retroreflector(eye, 3 * deg, beam_radius=1 * mm))
    assert [ray.get_ydata()[-1] for ray in rays] == pytest.approx([50 * np.sin(3 * deg)] * 5, abs=0.04)
    assert [np.diff(ray.get_ydata())[0] / np.diff(ray.get_xdata())[0] for ray in rays] == pytest.approx(
        [np.tan(3 * deg)] * 5
    )


def test_vignetted_rays_are_dotted():
    rays = rays_of(rbs.plot.retroreflector(rbs.Retroreflector.ball(5 * mm), 0.0, beam_radius=6 * mm))
    assert [ray.get_linestyle() for ray in rays] == [":", "-", "-", "-", ":"]
    assert all(np.isfinite(ray.get_xydata()).all() for ray in rays)


def test_a_link_shows_its_crystal_and_the_rays_that_it_bends():
    eye, crystal = (
        rbs.CatsEye(11 * mm, 20 * mm),
        rbs.GainMedium(2 * mm, length=6 * mm, index=2, position=(1 * mm, 0, 0)),
    )
    ax = rbs.plot.retroreflector(rbs.Link(eye, eye, crystal, rbs.Pose(z=1)), 20 * deg, beam_radius=1 * mm)
    (corners,) = [patch.get_xy() for patch in ax.patches if patch.get_label() == "gain medium"]
    assert [*corners.min(axis=0), *corners.max(axis=0)] == pytest.approx([-24.5, -1, -18.5, 3])
    z, x = rays_of(ax)[2].get_xydata().T
    assert np.sin(np.arctan(np.diff(x) / np.diff(z)))[:2] == pytest.approx(np.sin(20 * deg) / np.array([1, 2]))


def test_sections_past_the_limit_are_refused():
    with pytest.raises(rbs.errors.LimitError, match="sections=100,000,000"):
        rbs.plot.beam(rbs.solve(rbs.Resonator((rbs.Mirror(1 * mm, 2.0),) * 2, 1.0)), sections=10**8)
