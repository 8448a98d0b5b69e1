"""The mode on each plane."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import RectBivariateSpline

import fastrbs as rbs
from fastrbs.units import deg, mm, um
from fastrbs.waves.grid import rotation
from tests.reference.cases import paper_link
from tests.support import moments

LINK = paper_link(x=0.1, y=-0.06, tilt_x=2 * deg, tilt_y=-1 * deg)
BEAM = np.array([0.1, -0.06, 2]) / np.linalg.norm([0.1, -0.06, 2])
SEEN = BEAM @ rotation(2 * deg, -1 * deg)


def likeness(first, second, radius):
    """The normalised overlap of two envelopes within a radius of the first one's centre."""
    x, y = np.meshgrid(first.x, first.y)
    inside = np.hypot(x - first.center[0], y - first.center[1]) < radius
    a = first.values[inside]
    real, imaginary = (
        RectBivariateSpline(second.y, second.x, part) for part in (second.values.real, second.values.imag)
    )
    b = real.ev(y[inside], x[inside]) + 1j * imaginary.ev(y[inside], x[inside])
    return abs(np.vdot(a, b)) / np.linalg.norm(a) / np.linalg.norm(b), np.linalg.norm(b) / np.linalg.norm(a)


@pytest.mark.parametrize("method", ["direct", "nufft"])
def test_spots_follow_the_receivers_direction(method):
    mode = rbs.solve(LINK, method=method)
    assert moments(mode.field("m1"))[0] == pytest.approx(-10 * mm * BEAM[:2], abs=1 * um)
    assert moments(mode.field("m2"))[0] == pytest.approx(10 * mm * SEEN[:2], abs=1 * um)
    assert moments(mode.field("l1"))[0] == pytest.approx(-10 * mm * BEAM[:2], abs=100 * um)
    assert mode.field("gain").carrier == pytest.approx(BEAM[:2])
    assert mode.field("l2").carrier == pytest.approx(SEEN[:2])


@pytest.mark.parametrize("method", ["direct", "nufft"])
def test_power_falls_along_the_round_trip(method):
    mode = rbs.solve(LINK, method=method)
    gain, l2, l1 = (mode.field(plane).power for plane in ("gain", "l2", "l1"))
    assert gain == pytest.approx(1, abs=1e-5)
    assert gain > l2 > l1 > mode.gamma**2
    for lens, mirror in (map(mode.field, planes) for planes in (("l1", "m1"), ("l2", "m2"))):
        focused = mirror.intensity.sum() * mirror.pitch[0] ** 2
        assert focused == pytest.approx(lens.intensity.sum() * lens.pitch[0] ** 2, rel=1e-3)


@pytest.mark.parametrize("method", ["direct", "nufft"])
def test_field_on_l2_is_the_gain_field_propagated(method):
    mode = rbs.solve(LINK, method=method)
    x, y, z = np.array([0.1, -0.06, 2]) + rotation(2 * deg, -1 * deg) @ (10 * mm * np.array([*SEEN[:2], 1]))
    carried = rbs.propagate(mode.field("gain"), z, (x, y), (2 * deg, -1 * deg))
    arriving = mode.field("l2")
    carried = rbs.Field(carried.values, carried.pitch, carried.wavelength, arriving.center, carried.carrier)
    assert likeness(arriving, carried, 1 * mm) == pytest.approx((1, 1), abs=1e-3)


def test_field_on_m1_is_the_lens_field_focused():
    eye = rbs.CatsEye(0.5 * mm, 10 * mm, 10.05 * mm)
    mode = rbs.solve(rbs.Link(eye, eye, rbs.GainMedium(0.5 * mm), rbs.Pose(x=2 * mm, z=0.3)), samples=256)
    focused = rbs.propagate(mode.field("l1").with_carrier((0, 0)).lens(10 * mm).with_carrier((0, 0)), 10.05 * mm)
    assert likeness(focused, mode.field("m1"), 60 * um) == pytest.approx((1, 1), abs=2e-3)


def test_a_reflector_mirrors_the_receivers_field():
    wall = rbs.Reflector((0.08, 0, 1), (-1, 0, 0))
    folded = rbs.solve(replace(paper_link(x=0.06, y=-0.06, tilt_x=2 * deg, tilt_y=1 * deg), reflector=wall))
    straight = rbs.solve(LINK)
    for plane, flip in (("m1", (1, 1)), ("l2", (-1, 1)), ("m2", (-1, 1))):
        assert moments(folded.field(plane))[0] == pytest.approx(moments(straight.field(plane))[0] * flip, abs=0.1 * um)


def test_a_pickled_mode_still_has_its_fields():
    mode = rbs.solve(LINK)
    assert np.array_equal(pickle.loads(pickle.dumps(mode)).field("l1").values, mode.field("l1").values)
    with pytest.raises(ValueError, match="plane must be one of"):
        mode.field("m3")
