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
