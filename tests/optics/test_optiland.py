"""Against the real optiland package. It is over 1 GB, so these run only where the extra of that name is installed."""

import math

import numpy as np
import pytest

import fastrbs as rbs
from fastrbs.kernels.rays import _follow, meridional_frame
from fastrbs.kernels.runtime.jit import lean_kernel
from fastrbs.optics.traced import prescription_of
from fastrbs.units import deg, mm, nm
from tests.reference.cases import FOLDER

pytest.importorskip("optiland")
pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture
def optic():
    from optiland.fileio import load_zemax_file

    return load_zemax_file(str(FOLDER / "achromat.zmx"))


def test_a_zemax_file_becomes_a_retroreflector(optic):
    eye = rbs.Retroreflector.from_optiland(optic, wavelength=1064 * nm, defocus=0.3 * mm)
    assert [surface.index for surface in eye.surfaces[:3]] == pytest.approx([1.507, 1.651, 1], abs=1e-3)
    assert [surface.radius for surface in eye.surfaces] == pytest.approx(np.array([11, 10, 10, 11]) * mm)
    assert eye.surfaces[2].aspheric == pytest.approx((2e3, -1e6))
    assert (eye.focal_length, eye.defocus) == pytest.approx((float(optic.paraxial.f2()) * mm, 0.3 * mm))
    assert 0.5 < rbs.solve(rbs.Link(eye, eye, rbs.GainMedium(1.2 * mm), rbs.Pose(x=0.05, z=2))).gamma <= 1


def test_skew_rays_and_their_paths_agree(optic):
    from optiland.rays import RealRays

    eye = rbs.Retroreflector.from_optiland(optic, 1064 * nm)
    surfaces, sine, cosine = prescription_of(eye), math.sin(4 * deg), math.cos(4 * deg)
    follow = lean_kernel(lambda surfaces, frame, t, s, crossings: _follow(surfaces, frame, t, s, crossings))
    t, s = np.array([0.0, 3.0, -5.0, 1.0]), np.array([0.0, 4.0, 2.0, -7.0])
    ones = np.ones(4)
    rays = RealRays(t * cosine, s, eye.pupil / mm - t * sine, sine * ones, 0 * ones, cosine * ones, ones, 1.064 * ones)
    for surface in list(optic.surfaces.surfaces)[1:-1]:
        surface.trace(rays)
    for ray in range(4):
        point, direction, path, _ = follow(surfaces, meridional_frame(sine, 0.0), t[ray] * mm, s[ray] * mm, 3)
        expected = np.array([rays.x[ray], rays.y[ray], rays.z[ray] - eye.pupil / mm, rays.opd[ray]]) * mm
        assert (*point, path) == pytest.approx(expected, abs=1e-11)
        assert direction == pytest.approx((rays.L[ray], rays.M[ray], rays.N[ray]), abs=1e-9)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"surface_type": "toroidal", "radius_x": 40.0, "radius_y": 30.0}, "Toroidal"),
        ({"surface_type": "odd_asphere", "radius": 30.0, "coefficients": [0, 0, 1e-5]}, "OddAsphere"),
        ({"surface_type": "even_asphere", "radius": 30.0, "coefficients": [1e-3]}, "r²"),
        ({"surface_type": "paraxial", "f": 50.0}, "ThinLens"),
        ({"radius": 30.0, "rx": 0.1}, "tilted"),
        ({"radius": -30.0, "material": "mirror"}, "is a mirror"),
    ],
)
def test_other_surfaces_are_refused_by_name(arguments, words):
    from optiland.optic import Optic

    optic = Optic()
    optic.surfaces.add(index=0, thickness=np.inf)
    optic.surfaces.add(index=1, thickness=5, is_stop=True, **arguments)
    optic.surfaces.add(index=2)
    with pytest.raises(ValueError, match=f"surface 1 .*{words}"):
        rbs.Retroreflector.from_optiland(optic, 1064 * nm, radius=5 * mm)


@pytest.mark.parametrize(
    ("name", "words"),
    [("unknown_glass", "placeholder"), ("glass_nan", "placeholder"), ("glass_out_of_range", "B270.*436 to 656 nm")],
)
def test_a_glass_without_data_is_refused(name, words):
    from optiland.fileio import load_zemax_file

    with pytest.raises(ValueError, match=f"{words}.*from_zemax"):
        rbs.Retroreflector.from_optiland(load_zemax_file(str(FOLDER / "lenses" / f"{name}.zmx")), 1064 * nm)


def singlet_with_a_stop_behind():
    from optiland.materials import IdealMaterial
    from optiland.optic import Optic

    optic = Optic()
    optic.surfaces.add(index=0, thickness=np.inf)
    optic.surfaces.add(index=1, thickness=3, radius=20.0, material=IdealMaterial(1.5))
    optic.surfaces.add(index=2, thickness=18)
    optic.surfaces.add(index=3, thickness=20, is_stop=True)
    optic.surfaces.add(index=4)
    optic.set_aperture("EPD", 8.0)
    optic.wavelengths.add(1.064)
    return optic


def test_a_stop_is_as_wide_as_the_marginal_ray_and_guesses_are_told():
    """The stop is half way from the principal plane to the focus, at f = 40 mm."""
    with pytest.warns(rbs.errors.FastrbsWarning, match="guessed.*2 mm for surface 3"):
        eye = rbs.Retroreflector.from_optiland(singlet_with_a_stop_behind(), 1064 * nm)
    assert [surface.radius for surface in eye.surfaces[:3]] == pytest.approx([4 * mm, 4 * mm, 2 * mm])


def test_a_parent_frame_moves_and_tilts_a_surface():
    from optiland.coordinate_system import CoordinateSystem

    optic = singlet_with_a_stop_behind()
    frame = optic.surfaces.surfaces[2].geometry.cs
    frame.reference_cs = CoordinateSystem(z=1.0)
    assert rbs.Retroreflector.from_optiland(optic, 1064 * nm, radius=4 * mm).surfaces[0].thickness == 4 * mm
    frame.reference_cs = CoordinateSystem(rx=0.01)
    with pytest.raises(ValueError, match="surface 2 is tilted"):
        rbs.Retroreflector.from_optiland(optic, 1064 * nm, radius=4 * mm)


def test_both_readers_agree(optic):
    ours = rbs.Retroreflector.from_zemax(FOLDER / "achromat.zmx", 1064 * nm)
    theirs = rbs.Retroreflector.from_optiland(optic, 1064 * nm)
    assert ours.focal_length == pytest.approx(theirs.focal_length, rel=1e-6)
    assert ours.surfaces[2].aspheric == pytest.approx(theirs.surfaces[2].aspheric)
