"""Quantities, periodic angles, and the way to insist."""

import copy
import itertools
import pickle
from dataclasses import replace

import astropy.units
import numpy as np
import pint
import pytest
import xarray

import fastrbs as rbs
from fastrbs import checks
from fastrbs.errors import FastrbsWarning, UnitError
from fastrbs.units import deg, exactly, mm, nm, um
from tests.reference.cases import paper_link

REGISTRY = pint.UnitRegistry()
LINK = paper_link()


@pytest.fixture(params=["pint", "astropy"])
def quantity(request):
    return REGISTRY.Quantity if request.param == "pint" else astropy.units.Quantity


@pytest.mark.parametrize(
    ("part", "name", "given", "unit", "expected"),
    [
        *((LINK.transmitter, name, 12, "mm", 0.012) for name in ("radius", "focal_length", "mirror_distance")),
        (LINK.transmitter, "defocus", 20, "um", 2e-5),
        *((LINK.gain, name, 3, "cm", 0.03) for name in ("radius", "pump_radius", "thermal_lens")),
        (LINK.gain, "saturation_intensity", 1.2, "kW/cm**2", 1.2e7),
        (LINK.gain, "excitation_efficiency", 72, "percent", 0.72),
        *((LINK.pose, name, 20, "cm", 0.2) for name in "xyz"),
        (LINK.pose, "tilt_x", 5, "deg", 5 * deg),
        (LINK.pose, "tilt_y", 5, "rad", 5),
        (LINK, "wavelength", 1550, "nm", 1550 * nm),
        (LINK, "attenuation", 3, "1/km", 3e-3),
        (rbs.Mount(), "position", [1, 2, 300], "cm", (0.01, 0.02, 3)),
        (rbs.Reflector((1, 0, 0), (1, 0, 0)), "point", [10, 0, 0], "cm", (0.1, 0, 0)),
        (rbs.Reflector((1, 0, 0), (1, 0, 0)), "size", [10, 20], "cm", (0.1, 0.2)),
        (rbs.Reflector((1, 0, 0), (1, 0, 0)), "radius", 10, "cm", 0.1),
        (rbs.Ball((0, 0, 1), 0.1), "center", [0, 0, 90], "cm", (0, 0, 0.9)),
        (rbs.Rod((0, 0, 1), (0, 1, 1), 0.1), "end", [0, 0, 90], "cm", (0, 0, 0.9)),
        (rbs.Gap(0), "length", 5, "mm", 5e-3),
        (rbs.Lens(1, 1e-3), "focal_length", -5, "cm", -0.05),
        (rbs.Aperture(1e-3), "radius", 40, "um", 4e-5),
        (rbs.Mirror(1e-3), "curvature_radius", 2.4, "km", 2400),
        (rbs.Mirror(1e-3), "curvature_radius", np.inf, "m", np.inf),
        (rbs.Mirror(1e-3), "tilt_x", 1, "mrad", 1e-3),
        (rbs.Resonator((rbs.Mirror(1e-3),) * 2, 1), "length", 4, "km", 4000),
    ],
)
def test_parts_convert_quantities_and_refuse_a_wrong_dimension(quantity, part, name, given, unit, expected):
    assert getattr(replace(part, **{name: quantity(given, unit)}), name) == pytest.approx(expected)
    with pytest.raises(UnitError, match=f"{name} has the wrong dimension"):
        replace(part, **{name: quantity(given, "kg")})


def test_quantities_in_any_container(quantity):
    mixed = [quantity(100, "cm"), quantity(2, "m")]
    for given in (mixed, quantity([100, 200], "cm"), xarray.DataArray(REGISTRY.Quantity([100, 200], "cm"))):
        assert checks.real_array("z", given, "m").tolist() == [1, 2]
    celsius = quantity(25, "degC" if quantity is REGISTRY.Quantity else "deg_C")
    assert checks.number("temperature", celsius, "K") == pytest.approx(298.15)
    with pytest.raises(UnitError, match="reflectance has the wrong dimension"):
        checks.number("reflectance", quantity(30, "deg"))


@pytest.mark.parametrize(
    ("angle", "same"), [(355 * deg, -5 * deg), (0.1 + 2 * np.pi, 0.1), (365 * deg, 5 * deg), (-717.5 * deg, 2.5 * deg)]
)
def test_angles_are_periodic(angle, same):
    assert rbs.solve(paper_link(tilt_y=angle)).gamma == pytest.approx(
        rbs.solve(paper_link(tilt_y=same)).gamma, abs=1e-5
    )
    assert rbs.Mirror(1 * mm, tilt_x=359.9 * deg).tilt_x == pytest.approx(-0.1 * deg)


def test_only_angles_that_look_like_degrees_are_refused():
    assert [rbs.Pose(z=1, tilt_y=angle).tilt_y for angle in (183 * deg, 1.8)] == [183 * deg, 1.8]
    for slip in (5, -2, 7.3, 45, np.degrees(0.4)):
        with pytest.raises(UnitError, match=r"\* deg.*exactly"):
            rbs.Pose(z=1, tilt_y=slip)
    log = np.append(np.random.default_rng(0).uniform(0, 2 * np.pi, 99), [2.0, 5.0, 6.5])
    assert np.array_equal(checks.angles("tilt_y", log), log)
    for axis in (np.linspace(0, 1.8, 10), np.linspace(0, 0.2, 9) + 2 * np.pi, np.arange(0, 360, 5) * deg):
        assert np.array_equal(checks.angles("tilt_y", axis), axis)
    for column in (log / deg, [0, 1, 2, 3], np.linspace(0, 5, 21), np.linspace(-6, 6, 10), np.arange(0, 5, 0.1)):
        with pytest.raises(UnitError, match="degrees"):
            checks.angles("tilt_y", column)
        assert np.array_equal(checks.angles("tilt_y", exactly(column)), column)


def test_large_mirrors_and_x_rays_are_real():
    assert rbs.Resonator((rbs.Mirror(0.31, 5070),) * 2, 1e4, 1.5 * nm).wavelength == 1.5 * nm


@pytest.mark.parametrize(
    ("part", "name", "value"),
    [
        (LINK, "wavelength", 1.5 * nm),
        (LINK, "wavelength", 0.03),
        (LINK.transmitter, "focal_length", 5.0),
        (LINK.transmitter, "defocus", 0.02),
        (LINK.pose, "tilt_x", 2.0),
        (rbs.Mirror(1e-3), "radius", 2.0),
        (rbs.Mirror(1e-3), "tilt_y", 0.06),
        (rbs.Ball((0, 0, 9), 1), "radius", 3.0),
    ],
)
def test_every_guard_can_be_overruled_for_good(part, name, value):
    with pytest.raises(UnitError, match="exactly"):
        replace(part, **{name: value})
    insisted = replace(part, **{name: exactly(value)})
    for later in (insisted, pickle.loads(pickle.dumps(insisted)), copy.deepcopy(insisted)):
        assert getattr(replace(later), name) == value


def test_defocus_stays_put_and_reads_back():
    eye = rbs.CatsEye(2 * mm, 10 * mm, defocus=20 * um)
    longer = replace(eye, focal_length=12 * mm)
    assert (longer.defocus, longer.mirror_distance) == (20 * um, 12 * mm + 20 * um)
    placed = rbs.CatsEye(2 * mm, 10 * mm, 10.02 * mm)
    assert placed.defocus == pytest.approx(20 * um)
    assert replace(placed, mirror_distance=None).defocus == 0
    assert rbs.CatsEye(2 * mm, 12 * mm, defocus=placed.defocus).mirror_distance == pytest.approx(12.02 * mm)
    assert rbs.CatsEye(2 * mm, 10 * mm, eye.mirror_distance) == eye


def test_an_xarray_label_is_doubted_and_not_obeyed():
    with pytest.warns(FastrbsWarning, match="z is labelled units='cm'"):
        assert rbs.Pose(z=xarray.DataArray(100.0, attrs={"units": "cm"})).z == 100
    assert rbs.Pose(z=xarray.DataArray(2.0, attrs={"units": "m"})).z == 2


def test_lifetime_and_linewidth_are_checked():
    gain = rbs.GainMedium(2e-3, lifetime=230 * astropy.units.us, linewidth=120 * astropy.units.GHz)
    assert (gain.lifetime, gain.linewidth) == pytest.approx((230e-6, 120e9))
    for slip in ({"lifetime": 230}, {"linewidth": 250}, {"linewidth": 1e-9}):
        with pytest.raises(UnitError, match="unit slip"):
            rbs.GainMedium(2e-3, **slip)


def test_a_mirror_distance_or_defocus_read_off_another_eye_is_obeyed():
    eyes = [
        rbs.CatsEye(2 * mm, 10 * mm, defocus=5 * um),
        rbs.CatsEye(2 * mm, 10 * mm, defocus=50 * um),
        rbs.CatsEye(2 * mm, 10 * mm, 10.02 * mm),
        rbs.CatsEye(2 * mm, 10.1 * mm),
    ]
    for eye, other in itertools.permutations(eyes, 2):
        assert replace(eye, mirror_distance=other.mirror_distance).mirror_distance == other.mirror_distance
        assert replace(eye, defocus=other.defocus).defocus == other.defocus
        assert rbs.CatsEye(2 * mm, 9 * mm, other.mirror_distance).mirror_distance == other.mirror_distance


def test_attenuation_in_decibels():
    for given in (
        REGISTRY.Quantity(3, "dB/km"),
        REGISTRY.Quantity(0.003, "dB/m"),
        3 * astropy.units.dB / astropy.units.km,
    ):
        assert np.exp(-1000 * replace(LINK, attenuation=given).attenuation) == pytest.approx(10**-0.3)
    for wrong in (REGISTRY.Quantity(3, "dB/s"), 3 * astropy.units.dB):
        with pytest.raises(UnitError, match="attenuation has the wrong dimension"):
            replace(LINK, attenuation=wrong)
