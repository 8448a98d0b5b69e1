import numpy as np
import pytest

import fastrbs as rbs
from fastrbs.errors import ConvergenceWarning
from fastrbs.units import mm, nm, um
from tests.reference.cases import resonator, rows
from tests.support import moments


def loss_tolerance(loss):
    return pytest.approx(loss, abs=max(0.01 * loss, 2e-5))


@pytest.mark.parametrize(
    "row", rows("resonators"), ids=lambda row: f"{row['aperture']}-{row['fresnel_number']}-{row['g']}"
)
def test_loss_per_transit(row):
    cavity = resonator(row["fresnel_number"], row["g"], row["aperture"])
    assert 1 - rbs.solve(cavity, accuracy=1e-5).gamma == loss_tolerance(row["loss_per_transit"])
    losses = [1 - mode.gamma for mode in rbs.modes(cavity, count=3, accuracy=1e-5)]
    assert losses == sorted(losses)
    assert losses[0] == loss_tolerance(row["loss_per_transit"])
    assert next(loss for loss in losses if loss > losses[0] + 1e-5) == loss_tolerance(row["next_loss_per_transit"])


@pytest.mark.parametrize(("bandwidth", "slepian"), [(1, 0.57258178), (4, 0.99588549), (5, 0.99935241)])
def test_confocal_square_keeps_slepians_share(bandwidth, slepian):
    mode = rbs.solve(resonator(bandwidth / (2 * np.pi), 0, "square"), accuracy=1e-6)
    assert mode.gamma == pytest.approx(slepian**2, abs=1e-6)


def test_degenerate_modes_are_listed_twice_and_differ():
    _, first, second, other = rbs.modes(resonator(1, 1), count=4)
    assert first.gamma == pytest.approx(second.gamma, abs=1e-4)
    assert other.gamma < second.gamma - 0.1
    a, b = (mode.field("m1").values.ravel() for mode in (first, second))
    assert abs(np.vdot(a, b)) < 0.95 * np.linalg.norm(a) * np.linalg.norm(b)


def test_unequal_stable_resonator_has_the_gaussian_mode():
    radii, wavelength = (3.0, 5.0), 1064 * nm
    g = [1 - 1 / radius for radius in radii]
    mirrors = (rbs.Mirror(2.4 * mm, radii[0]), rbs.Mirror(2.2 * mm, radii[1], "square"))
    mode = rbs.solve(rbs.Resonator(mirrors, 1.0, wavelength), accuracy=1e-5)
    for side, plane in enumerate(("m1", "m2")):
        field = mode.field(plane)
        waist = np.sqrt(wavelength / np.pi * np.sqrt(g[1 - side] / (g[side] * (1 - g[0] * g[1]))))
        assert moments(field)[1] == pytest.approx([waist] * 2, rel=2e-3)
        # The arriving wavefront fits the mirror.
        square = field.x**2 + field.y[:, None] ** 2
        expected = np.exp(-square / waist**2 + 1j * np.pi * square / (wavelength * radii[side]))
        assert abs(np.vdot(expected, field.values)) > 0.9999 * np.linalg.norm(expected) * np.linalg.norm(field.values)


def test_tilted_mirror_moves_the_mode_to_the_line_of_centres():
    mirrors = (rbs.Mirror(2.5 * mm, 3.0, tilt_y=1e-4), rbs.Mirror(2.5 * mm, 3.0, tilt_x=5e-5))
    mode = rbs.solve(rbs.Resonator(mirrors, 1.0), accuracy=1e-5)
    near, far = np.array([3 * 1e-4, 0]), np.array([0, 3 * 5e-5])  # the centres of curvature, at z = 3 and z = -2
    for plane, z in (("m1", 0), ("m2", 1)):
        assert moments(mode.field(plane))[0] == pytest.approx(far + (near - far) * (z + 2) / 5, abs=1 * um)


@pytest.mark.parametrize("options", [{}, {"samples": 96}, {"solver": "fox-li"}, {"accuracy": 1e-6}], ids=str)
@pytest.mark.parametrize("curvatures", [(1.0, 1.0), (np.inf, 2.0)], ids=["confocal", "half of one"])
def test_degenerate_lossless_cavity_gives_the_fundamental(curvatures, options):
    mirrors = [rbs.Mirror(2.3 * mm, curvature) for curvature in curvatures]
    mode = rbs.solve(rbs.Resonator(mirrors, 1.0, 1 * um), **options)
    assert moments(mode.field("m1"))[1] == pytest.approx([np.sqrt(1 * um / np.pi)] * 2, rel=2e-3)


def test_lossless_modes_come_lowest_first():
    found = rbs.modes(resonator(8, 2 / 3), count=3)
    first, *others = (np.square(moments(mode.field("m1"))[1]).sum() for mode in found)
    assert others == pytest.approx([2 * first] * 2, rel=1e-2)


def defocused_link(mirror_distance, z, lens):
    eye = rbs.CatsEye(2 * mm, 10 * mm, mirror_distance, lens)
    return rbs.Link(eye, eye, rbs.GainMedium(2 * mm), rbs.Pose(x=0.02 * z, z=z))


def test_defocused_eyes_act_as_curved_mirrors():
    mode = rbs.solve(defocused_link(10.2 * mm, 0.5, "ideal"))  # f² / δ = 0.5 m, so confocal
    assert moments(mode.field("gain"))[1] == pytest.approx([np.sqrt(1064 * nm * 0.5 / np.pi)] * 2, rel=2e-3)


def test_continuum_of_lossless_modes_is_given_up_on_early():
    with pytest.warns(ConvergenceWarning, match="all but lossless"):
        mode = rbs.solve(defocused_link(10.321 * mm, 0.3, "parabolic"))
    assert mode.gamma > 0.9999
    assert mode.round_trips < 2000


def test_sliding_window_solves_a_resonator_too():
    cavity = resonator(2, 0.9)  # its loss is in resonators.csv
    assert rbs.solve(cavity, "nufft", accuracy=1e-5).gamma == pytest.approx(1 - 9.385491e-3, abs=1e-5)


def test_ideal_link_approaches_the_plane_resonator():
    length, excess = 1 * mm**2 / (1064 * nm), []
    plane = 1 - rbs.solve(resonator(1, 1), accuracy=1e-5).gamma
    for focal_length in (5 * mm, 1.25 * mm):
        eye = rbs.CatsEye(1 * mm, focal_length, lens="ideal")
        link = rbs.Link(eye, eye, rbs.GainMedium(1 * mm), rbs.Pose(z=length))
        excess.append((1 - rbs.solve(link, accuracy=1e-4).gamma) / plane - 1)
    # The size of the excess was recorded from this solver. That it falls as √f, the eye's Fresnel length, is the test.
    assert excess[0] == pytest.approx(0.05, abs=0.01)
    assert excess[1] == pytest.approx(excess[0] / 2, rel=0.1)
