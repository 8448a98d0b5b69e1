"""The ray trace against closed forms."""

import math

import numpy as np
import pytest

import fastrbs as rbs
from fastrbs.kernels.masks import fade_oval
from fastrbs.kernels.phases import EVEN_TERMS, even_polynomial_phase
from fastrbs.kernels.rays import LOST, chief_ray, meridional_frame, ray_points, trace_pairs, traced_screen
from fastrbs.optics.retroreflectors import model_of
from fastrbs.optics.traced import prescription_of
from fastrbs.units import deg, mm
from fastrbs.waves.edges import soft_edge, transmission
from fastrbs.waves.grid import Lattice
from tests.reference.cases import traced_eyes

EYES = {name: eye for name, (eye, _) in traced_eyes().items()}


def traced(eye, t, s=0.0, sine=0.0):
    """Rows of W, its two slopes and the margin."""
    t, s = (np.array(part, float) for part in np.broadcast_arrays(np.atleast_1d(t), s))
    surfaces, out = prescription_of(eye), np.empty((4, t.size))
    frame = meridional_frame(sine, 0.0)
    trace_pairs(out, surfaces, frame, chief_ray(surfaces, frame)[:2], t, s)
    return out


def seidel_sum(eye):
    """S_I = -Σ A² y Δ(u/n) for a ray of unit height (Welford, Aberrations of Optical Systems, chapter 8)."""
    height, slope, index, total = 1.0, 0.0, 1.0, 0.0
    for surface in eye.surfaces[:-1]:
        invariant = index * (height * surface.curvature + slope)
        refracted = invariant / surface.index - height * surface.curvature
        total -= invariant**2 * height * (refracted / surface.index - slope / index)
        quartic = surface.conic * surface.curvature**3 + 8 * sum(surface.aspheric[:1])
        total += quartic * height**4 * (surface.index - index)
        height, slope, index = height + refracted * surface.thickness, refracted, surface.index
    return total


ASPHERE = [rbs.Surface(8 * mm, 20 * mm, 4 * mm, 1.6, conic=-0.4, aspheric=[-2e4, 1e7]), rbs.Surface(8 * mm, -0.1)]


@pytest.mark.parametrize("lens", [*(EYES[name].surfaces[:-1] for name in ("singlet", "backwards", "doublet")), ASPHERE])
def test_spherical_aberration_is_twice_seidels(lens):
    eye, height = rbs.Retroreflector.from_lens(lens), 0.4 * mm
    assert traced(eye, height)[0, 0] == pytest.approx(-2 * seidel_sum(eye) / 8 * height**4, rel=3e-3)


def coddington_powers(eye, sine):
    """Half of the C of a reflection, by Coddington's equations as ray matrices: tangential and sagittal."""
    surfaces, points = prescription_of(eye), np.empty((len(eye.surfaces) + 1, 2))
    frame = meridional_frame(sine, 0.0)
    chief = chief_ray(surfaces, frame)[0]
    points[0] = -chief * sine, chief * math.sqrt(1 - sine**2)
    assert ray_points(points[1:], surfaces, frame, chief, 0.0) == len(surfaces)
    powers = []
    for tangential in (True, False):
        matrix, index, angle = np.eye(2), 1.0, math.asin(sine)
        for surface, start, end in zip(eye.surfaces, points, points[1:], strict=False):
            length = (end - start) @ (math.cos(angle), math.sin(angle))
            matrix = np.array([[1, length / index], [0, 1]]) @ matrix
            normal = -math.asin(end[1] * surface.curvature)
            if surface is eye.surfaces[-1]:
                assert angle == pytest.approx(normal, abs=1e-9)  # the chief ray meets the mirror squarely
                break
            before, after = angle - normal, math.asin(index * math.sin(angle - normal) / surface.index)
            power = (surface.index * math.cos(after) - index * math.cos(before)) * surface.curvature
            first, second = (math.cos(before), math.cos(after)) if tangential else (1, 1)
            matrix = np.array([[second / first, 0], [-power / (first * second), first / second]]) @ matrix
            index, angle = surface.index, normal + after
        (a, _), (c, _) = np.array([[1, 0], [index * surface.curvature, 1]]) @ matrix
        powers.append(a * c)
    return powers


@pytest.mark.parametrize("name", EYES)
@pytest.mark.parametrize("angle", [0, 3 * deg, 7 * deg])
def test_astigmatism_is_coddingtons(name, angle):
    expected = coddington_powers(EYES[name], math.sin(angle))
    assert model_of(EYES[name]).at((0.0, math.sin(angle))).powers == pytest.approx(expected, rel=1e-4, abs=1e-4)


def test_a_hyperbolic_lens_has_no_spherical_aberration():
    lens = [rbs.Surface(9 * mm, thickness=6 * mm, index=1.5), rbs.Surface(9 * mm, -12 * mm, conic=-(1.5**2))]
    assert np.abs(traced(rbs.Retroreflector.from_lens(lens), np.linspace(0, 8 * mm, 9))[:3]).max() < 1e-12


def test_aspheric_terms_can_stand_for_a_conic():
    curvature, back = 1 / (30 * mm), rbs.Surface(5 * mm)
    series = [curvature**3 / 8, curvature**5 / 16, 5 * curvature**7 / 128, 7 * curvature**9 / 256]
    sphere, paraboloid = (
        rbs.Retroreflector.from_lens([rbs.Surface(5 * mm, 30 * mm, 2 * mm, 1.5, **shape), back])
        for shape in ({}, {"conic": -1, "aspheric": series})
    )
    rays = np.array([1, -2, 0.5]) * mm, np.array([0, 1, 3]) * mm, 0.03
    assert traced(paraboloid, *rays) == pytest.approx(traced(sphere, *rays), abs=1e-10)


def test_a_ball_is_the_same_from_all_sides():
    rays = np.array([0.5, 1.0, 2.0]) * mm, np.array([0.0, 2.0, 1.0]) * mm
    head_on = traced(EYES["ball"], np.hypot(*rays))[0]
    assert traced(EYES["ball"], *rays, math.sin(60 * deg))[0] == pytest.approx(head_on, abs=1e-15)
    assert model_of(EYES["ball"]).field_of_view == pytest.approx(0.99)


@pytest.mark.parametrize(
    ("eye", "height"),
    [
        (EYES["ball"], 10.5 * mm),  # it misses the ball
        (rbs.Retroreflector.from_lens([rbs.Surface(9 * mm, None, 8 * mm, 1.8), rbs.Surface(9 * mm, -0.01)]), 6 * mm),
    ],
    ids=["missed", "totally reflected"],
)
def test_lost_rays_are_vignetted(eye, height):
    assert traced(eye, height)[:, 0].tolist() == [0, 0, 0, LOST]
    assert model_of(eye).aperture_radius < height
    screen = model_of(eye).at((0.0, 0.0)).pupil_screen(Lattice(64, height / 24), 1e6, np.dtype(np.complex64))
    assert np.isfinite(screen).all()
    assert (screen[32, 56], screen[32, 32]) == (0, 1)


def test_the_fitted_screen_is_the_traced_one():
    eye, sine, lattice = EYES["singlet"], 0.08, Lattice(48, 0.2 * mm, (1.0, 0.1, 0.0, 0.9))
    fitted = model_of(eye).at((sine, 0.0), turned=True).pupil_screen(lattice, 1e6, np.dtype(complex), 4 * mm)
    surfaces, exact = prescription_of(eye), np.empty_like(fitted)
    frame, axes = meridional_frame(sine, 0.0), (0.2 * mm, 0.0, 0.02 * mm, 0.18 * mm)
    traced_screen(exact, surfaces, frame, chief_ray(surfaces, frame)[:2], axes, 1e6, 4e-3)
    x, y = np.meshgrid(lattice.coordinates, lattice.coordinates)
    t, s = x + 0.1 * y, 0.9 * y
    inside = np.hypot(t, s) < 3.99 * mm
    expected = np.exp(2e6j * np.pi * traced(eye, t[inside], s[inside], sine)[0])
    assert exact[inside] == pytest.approx(expected, abs=1e-8)
    assert fitted[inside] == pytest.approx(expected, abs=1e-4)


def test_polynomial_phase_and_oval_against_numpy():
    axes, terms = (0.06, 0.01, -0.02, 0.07), np.random.default_rng(0).normal(size=len(EVEN_TERMS))
    columns, rows = np.meshgrid(np.arange(32) - 16, np.arange(32) - 16)
    t, s = columns * axes[0] + rows * axes[2], columns * axes[1] + rows * axes[3]
    turns = sum(term * t ** (2 * i) * s ** (2 * j) for term, (i, j) in zip(terms, EVEN_TERMS, strict=True))
    expected, out = np.exp(2j * np.pi * turns) * (t**2 + s**2 < 1), np.empty((32, 32), complex)
    even_polynomial_phase(0, 32, out, axes, tuple(terms), None)
    assert out == pytest.approx(expected, abs=1e-12)

    middles, ends = (0.4, 0.5, 0.7), (0.6, 0.7, 0.85)
    middle, end = (
        np.polyval(np.polyfit([1, 0.5, 0], radii, 2), np.cos(np.arctan2(s, t)) ** 2) for radii in (middles, ends)
    )
    fade_oval(0, 32, out, axes, middles, ends, soft_edge(1.5))
    assert out == pytest.approx(expected * transmission(soft_edge(1.5), (middle - np.hypot(t, s)) / (end - middle)))
