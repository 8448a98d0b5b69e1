"""The fields of a crystal, of surfaces that are out of line and of coatings: checked, saved and swept."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest

import fastrbs as rbs
from fastrbs.errors import FastrbsWarning, UnitError
from fastrbs.kernels.rays import chief_ray, meridional_frame, trace_pairs
from fastrbs.optics.retroreflectors import model_of
from fastrbs.optics.traced import prescription_of
from fastrbs.scene.indices import warn_of_indices
from fastrbs.scene.link import is_round
from fastrbs.sweeps.parameters import check_name, value_of, with_values
from fastrbs.units import mm, mrad
from fastrbs.waves.grid import Lattice, rotation
from tests.reference.hardware import LASERS, LINKS, eye_named

EYE = rbs.CatsEye(2 * mm, 10 * mm)
PLAIN = rbs.Link(EYE, EYE, rbs.GainMedium(1 * mm), rbs.Pose(z=1))
COATED = replace(
    PLAIN, receiver=replace(EYE, transmission=0.99), receiver_optics=[rbs.Lens(1, 5 * mm, transmission=0.9)]
)
ACHROMATS, LASER = LINKS[0][0], LASERS[3][0]


@pytest.mark.parametrize("cavity", [COATED, LINKS[2][0], LINKS[9][0], LINKS[14][0], LASER], ids=range(5))
def test_new_hardware_is_saved_whole(cavity):
    text = rbs.to_json(cavity)
    assert json.loads(text)["fastrbs_json_version"] == 3
    assert rbs.from_json(text) == pickle.loads(pickle.dumps(cavity)) == cavity
    assert eval(repr(cavity), vars(rbs) | {"inf": np.inf}) == cavity


def test_defaults_leave_no_trace():
    assert [json.loads(rbs.to_json(link))["fastrbs_json_version"] for link in (PLAIN, ACHROMATS)] == [1, 2]
    assert not any(word in repr(ACHROMATS.gain) + repr(ACHROMATS.receiver) for word in ("position", "tilt", "length"))
    assert [is_round(one) for one in (PLAIN, COATED, ACHROMATS, LINKS[1][0], LINKS[6][0], LINKS[12][0], LASER)] == [
        *[True] * 3,
        *[False] * 4,
    ]


@pytest.mark.parametrize(
    ("cavity", "medium", "words"),
    [
        (PLAIN, {"length": 30 * mm}, r"the transmitter's lens at z = -10 mm.*a z from 5 mm"),
        (
            replace(PLAIN, transmitter_optics=[rbs.Gap(4 * mm), rbs.Aperture(1 * mm)]),
            {"length": 15 * mm, "index": 2},
            r"transmitter_optics\[1\] at z = 4 mm, where there is room for 14 mm; shorten it",
        ),
        (LINKS[5][0], {"length": 5 * mm, "index": 2.16, "position": (0, 0, -3 * mm)}, "transmitter's first surface"),
        (LASER, {"position": (0, 0, 1 * mm)}, "the first mirror.*room for 150 mm.*from 2.5 mm to 147.5 mm"),
    ],
    ids=range(4),
)
def test_a_crystal_that_does_not_fit_is_refused_with_the_room(cavity, medium, words):
    with pytest.raises(ValueError, match=words):
        replace(cavity, gain=replace(cavity.gain, **medium))


@pytest.mark.parametrize(
    ("kind", "keyword"),
    [
        (rbs.GainMedium, {"length": 5}),
        (rbs.GainMedium, {"position": (0.2, 0, 0)}),
        (rbs.Surface, {"decenter": (0.1, 0)}),
        (rbs.Surface, {"tilt": (0, 2)}),
    ],
)
def test_millimetres_and_milliradians_are_not_taken_for_si_units(kind, keyword):
    with pytest.raises(UnitError, match=next(iter(keyword))):
        kind(1 * mm, **keyword)


@pytest.mark.parametrize(
    ("cavity", "name", "value"),
    [
        (ACHROMATS, "transmitter_surface3_tilt_y", 2 * mrad),
        (ACHROMATS, "receiver_surface0_decenter_x", 0.1 * mm),
        (COATED, "receiver_optics0_transmission", 0.95),
        *((LASER, name, 0.2) for name in ("length", "mirror1_curvature_radius", "mirror0_curvature")),
        *((LASER, name, 5 * mm) for name in ("gain_z", "gain_length", "mirror0_radius", "mirror1_tilt_x")),
    ],
)
def test_new_numbers_can_be_set_and_read_back(cavity, name, value):
    check_name(cavity, name)
    assert value_of(with_values(cavity, {name: value}), name) == pytest.approx(value)


@pytest.mark.parametrize(
    ("cavity", "name", "words"),
    [
        (LASER, "tilt_x", "no number of a Resonator"),
        (LASER, "mirror2_radius", "first and second mirror"),
        (PLAIN, "length", "is a Resonator's"),
        (PLAIN, "receiver_element0_tilt_x", "needs a Retroreflector"),
        (ACHROMATS, "receiver_element2_tilt_x", "elements count from 0 to 1"),
        (ACHROMATS, "receiver_transmission", "receiver_surface0_transmission"),
    ],
)
def test_a_name_that_does_not_apply_gets_a_remedy(cavity, name, words):
    with pytest.raises(ValueError, match=words):
        check_name(cavity, name)


@pytest.mark.parametrize("side", ["transmitter", "receiver"])
def test_turning_all_elements_as_one_is_turning_the_beam(side):
    """A solid eye is one element. Turned about its first vertex, it meets a beam as the straight eye meets another."""
    eye = rbs.Retroreflector([rbs.Surface(4 * mm, 10 * mm, 30 * mm, 1.5), rbs.Surface(6 * mm)])
    about_x, about_y, sense = 4 * mrad, -7 * mrad, -1 if side == "transmitter" else 1
    moves = {"tilt_x": about_x, "tilt_y": about_y, "decenter_x": 0.2 * mm}
    link = with_values(replace(PLAIN, **{side: eye}), {f"{side}_element0_{key}": value for key, value in moves.items()})
    frame, rays, traced = np.array(meridional_frame(0.03, 0.02)), np.array([[1.0, 0.5], [0.3, -1.0]]) * mm, []
    turn = rotation(sense * about_x, sense * about_y)
    for one, axes in ((getattr(link, side), frame), (eye, frame @ turn)):
        surfaces, own, out = prescription_of(one, side == "transmitter"), tuple(map(tuple, axes)), np.empty((4, 2))
        trace_pairs(out, surfaces, own, chief_ray(surfaces, own)[:2], *rays)
        traced.append(out)
    # The vertices keep their places along the axis, which defocuses the mirror by a micrometre.
    assert traced[0][0] == pytest.approx(traced[1][0], abs=3e-9)
    assert traced[0][3] == pytest.approx(traced[1][3], abs=1e-3)


def test_the_fitted_screen_of_surfaces_out_of_line_is_the_traced_one():
    eye, lattice = eye_named("singlet", {0: (0.2, -0.3, 10, 5), 2: (0, 0, 15, 0)}), Lattice(32, 0.2 * mm)
    point, frame = model_of(eye).at((0.05, 0.0), turned=True), meridional_frame(0.05, 0.0)
    t, s = (part.ravel() for part in np.meshgrid(lattice.coordinates, lattice.coordinates))
    surfaces, out, inside = prescription_of(eye), np.empty((4, t.size)), np.hypot(t, s) < 2.99 * mm
    trace_pairs(out, surfaces, frame, chief_ray(surfaces, frame)[:2], t, s)
    screen = point.pupil_screen(lattice, 1e6, np.dtype(complex), 3 * mm).ravel()
    assert point._fitted(3 * mm, 1e6) is not None and abs(point.twist) > 0.01
    assert screen[inside] == pytest.approx(np.exp(2e6j * np.pi * out[0, inside]), abs=1e-3)


def test_a_crystal_without_an_index_gives_a_warning():
    dark = replace(PLAIN, gain=rbs.GainMedium(1 * mm, length=3 * mm), pose=rbs.Pose(x=5, z=1))
    for call in (rbs.solve, rbs.lase, lambda _: warn_of_indices(PLAIN, given=["gain_length"])):
        with pytest.warns(FastrbsWarning, match="has a length, but its index is 1"):
            call(dark)
    warn_of_indices(dark, given=["gain_index"])
    assert rbs.solve(replace(dark, gain=replace(dark.gain, index=1.0003))).gamma == 0
