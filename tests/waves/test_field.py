"""What is measured on a Field, its labelled form, and quantities."""

import numpy as np
import pytest
from numpy.polynomial.hermite import Hermite
from numpy.testing import assert_array_equal

import fastrbs as rbs
from fastrbs.errors import SamplingWarning, UnitError
from fastrbs.units import deg, mm, um
from tests.support import gaussian, misfit
from tests.waves.direct_sum import lopsided

X, Y = (np.arange(200) - 100) * 5 * um, (np.arange(161) - 80)[:, None] * 6 * um


def hermite_gaussian(order, x, waist):
    return Hermite.basis(order)(np.sqrt(2) * x / waist) * np.exp(-((x / waist) ** 2))


def field_of(values, **more):
    return rbs.Field(values, (5 * um, 6 * um), 1 * um, **more)


@pytest.mark.parametrize(("m", "n"), [(0, 0), (1, 0), (2, 3)])
def test_moments_of_hermite_gaussians(m, n):
    values = hermite_gaussian(m, X - 40 * um, 70 * um) * hermite_gaussian(n, Y + 25 * um, 50 * um)
    field = field_of(values, center=(1 * mm, 0))
    assert field.centroid == pytest.approx([1040 * um, -25 * um], rel=1e-9)
    assert field.widths == pytest.approx([140 * um * np.sqrt(2 * m + 1), 100 * um * np.sqrt(2 * n + 1)], rel=1e-9)
    assert field.m_squared == pytest.approx([2 * m + 1, 2 * n + 1], rel=1e-9)


@pytest.mark.parametrize("turn", [0, 30 * deg])
def test_m_squared_ignores_curvature_tilt_and_astigmatism(turn):
    along, across = X * np.cos(turn) + Y * np.sin(turn), Y * np.cos(turn) - X * np.sin(turn)
    phase = 0.01 * X - 0.005 * Y + X**2 / (30 * mm) - Y**2 / (50 * mm) + X * Y / (40 * mm)
    values = (
        hermite_gaussian(2, along, 70 * um) * hermite_gaussian(0, across, 45 * um) * np.exp(2j * np.pi * phase / um)
    )
    assert field_of(values, carrier=(0.3, 0.1)).m_squared == pytest.approx([5, 1], rel=1e-6)


def test_m_squared_is_kept_by_propagation_and_counts_a_vortex():
    vortex = field_of((X + 1j * Y) * np.exp(-(X**2 + Y**2) / (60 * um) ** 2)).lens(20 * mm)
    for distance in (0, 15 * mm):
        assert rbs.propagate(vortex, distance).m_squared == pytest.approx([2, 2], rel=1e-5)


def test_darkness_has_no_moments_and_undersampling_is_announced():
    dark = field_of(np.zeros((8, 8)))
    assert np.isnan([dark.centroid, dark.widths, dark.m_squared]).all()
    with pytest.warns(SamplingWarning, match="M² is unreliable"):
        assert gaussian(6 * um).m_squared


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_to_xarray_and_back(dtype):
    field = lopsided(dtype=dtype, carrier=(0.1, -0.3), center=(123.456, -1 * mm))
    array = field.to_xarray()
    assert array.dims == ("y", "x")
    assert_array_equal(array.x, field.x)
    assert not np.shares_memory(array.values, field.values)
    for form in (array, array.T, array.isel(y=slice(None, None, -1))):
        back = rbs.Field.from_xarray(form)
        assert_array_equal(back.values, field.values, strict=True)
        assert (back.pitch, back.wavelength, back.center, back.carrier) == (
            field.pitch,
            field.wavelength,
            field.center,
            field.carrier,
        )


def test_a_slice_holds_the_same_light():
    field = lopsided(dtype=np.complex64, carrier=(0.1, -0.3), center=(1 * mm, 0))
    part = rbs.Field.from_xarray(field.to_xarray()[3:40, 10:70:2])
    assert part.x == pytest.approx(field.x[10:70:2], rel=1e-12)
    assert misfit(part.full_values(), field.full_values()[3:40, 10:70:2]) < 1e-6
    assert part.values.dtype == np.complex64


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (lambda array: array.values, "must be a DataArray"),
        (lambda array: array[0], "dimensions y and x"),
        (lambda array: array[:, [0, 1, 5]], "x is not evenly spaced"),
        (lambda array: array.drop_vars("y"), "no coordinate y"),
        (lambda array: array.drop_attrs(), "no attribute 'wavelength'"),
        (lambda array: array.assign_attrs(fastrbs_field_version=2), "upgrade"),
        (lambda array: array.assign_coords(x=array.x.assign_attrs(units="mm")), "x is in 'mm'"),
        (lambda array: array.where(array.x > 0), "finite"),
    ],
)
def test_a_bad_array_is_refused(change, complaint):
    with pytest.raises((TypeError, ValueError), match=complaint):
        rbs.Field.from_xarray(change(lopsided().to_xarray()))


@pytest.fixture(params=["astropy", "pint"])
def u(request):
    if request.param == "pint":
        return pytest.importorskip("pint").get_application_registry()
    return pytest.importorskip("astropy.units")


def test_quantities_are_converted(u):
    values = gaussian(80 * um).values
    given = rbs.Field(values * u.mW**0.5 / u.mm, [8, 9] * u.um, 1000 * u.nm, center=[1, 0] * u.mm)
    given = given.lens(5 * u.cm, (1 * u.mm, 0)).aperture(0.4 * u.mm, [1, 0] * u.mm)
    given = rbs.propagate(given, 1 * u.cm, [5, 0] * u.um, (0, 5 * u.deg), pitch=6 * u.um)
    plain = rbs.Field(values * np.sqrt(1e3), (8 * um, 9 * um), 1 * um, center=(1 * mm, 0))
    plain = plain.lens(0.05, (1 * mm, 0)).aperture(0.4 * mm, (1 * mm, 0))
    plain = rbs.propagate(plain, 0.01, (5 * um, 0), (0, 5 * deg), pitch=6 * um)
    assert misfit(given.values, plain.values) < 1e-8
    assert given.center == pytest.approx(plain.center)
    assert_array_equal(rbs.Field(values * u.m / u.m, 8 * um, 1 * um).values, values)


def test_sampling_rules_take_quantities(u):
    rules = rbs.sampling
    assert rules.band_limit(1 * u.um, 3 * u.cm, 12 * u.mm) == pytest.approx(rules.band_limit(1 * um, 0.03, 0.012))
    assert rules.tilt_pitch(1 * u.um, 8 * u.deg, 50 / u.mm) == pytest.approx(rules.tilt_pitch(1 * um, 8 * deg, 5e4))
    assert rules.lens_pitch(1 * u.um, 5 * u.mm, 1 * u.mm) == pytest.approx(2.5 * um)
    assert rules.hop_length(2 * u.mm, 45 * u.deg) == pytest.approx(6 * mm)
    assert rules.hop_count(2 * u.mm, 20 * u.cm) == 34
    assert rules.max_reflector_distance(2 * u.mm, 1 * u.cm, 200 * u.cm) == pytest.approx(0.2)


def test_a_wrong_dimension_is_named(u):
    field = gaussian(80 * um)
    for name, attempt in {
        "values": lambda: rbs.Field(field.values * u.V / u.m, 8 * um, 1 * um),
        "carrier": lambda: rbs.Field(field.values, 8 * um, 1 * um, carrier=(5 * u.deg, 0)),
        "distance": lambda: rbs.propagate(field, 1 * u.s),
        "pitch": lambda: rbs.propagate(field, 0.1, pitch=1 * u.W),
    }.items():
        with pytest.raises(UnitError, match=f"{name} has the wrong dimension"):
            attempt()
