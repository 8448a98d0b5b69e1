import pickle
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest

import fastrbs as rbs
from fastrbs.units import mm
from tests.reference.cases import paper_link, resonator

LINK = replace(paper_link(), reflector=rbs.Reflector((0.1, 0, 1), (-1, 0, 0)), obstacles=[rbs.Ball((0, 0, 1), 0.05)])
RESONATOR = resonator(1, 1)
ROD = rbs.Rod((0, 0, 1), (0, 1, 1), 0.01)
SIZES = [
    *((LINK.transmitter, name) for name in ("radius", "focal_length", "mirror_distance")),
    *(
        (LINK.gain, name)
        for name in ("radius", "saturation_intensity", "excitation_efficiency", "internal_transmission")
    ),
    (LINK, "wavelength"),
    (LINK.reflector, "radius"),
    (LINK.obstacles[0], "radius"),
    (ROD, "radius"),
    (RESONATOR, "length"),
    (RESONATOR.mirrors[0], "radius"),
]


@pytest.mark.parametrize(("part", "name"), SIZES)
def test_sizes_must_be_real_finite_and_positive(part, name):
    for value in (np.nan, np.inf, 1e-3 + 0j, -1e-3, 0, "2", True, [1e-3], np.array([1e-3, 2e-3])):
        with pytest.raises((ValueError, TypeError), match=name):
            replace(part, **{name: value})


@pytest.mark.parametrize(
    ("part", "changes", "message"),
    [
        (LINK, {"wavelength": 1064}, r"wavelength.*unit slip.*1064 \* nm"),
        (LINK, {"wavelength": 1.064}, r"wavelength.*unit slip.*1.064 \* um"),
        (LINK.transmitter, {"radius": 2}, r"radius.*unit slip.*2 \* mm"),
        (LINK.transmitter, {"focal_length": 10}, "focal_length.*unit slip"),
        (LINK.pose, {"tilt_x": 5}, r"tilt_x.*unit slip.*5 \* deg"),
        (LINK.pose, {"tilt_y": -2}, "tilt_y.*degrees"),
        (LINK.pose, {"x": np.nan}, "x must be finite"),
        (LINK, {"pose": rbs.Pose(x=0.3, z=2)}, "pose.*far side of the reflector"),
        (LINK, {"gain": 2e-3}, "gain must be a GainMedium"),
        (LINK, {"obstacles": ROD}, "obstacles must be a list"),
        (LINK, {"obstacles": [3]}, r"obstacles\[0\]"),
        (LINK.transmitter, {"lens": "thick"}, "lens must be one of"),
        (LINK.gain, {"excitation_efficiency": 72}, "write 0.72"),
        (LINK.reflector, {"normal": (0, 0, 0)}, "normal"),
        (LINK.reflector, {"point": (0, 0)}, "point"),
        (LINK, {"reflector": rbs.Reflector((0, 0, 1), (1, 0, 0))}, "passes through the transmitter"),
        (LINK.reflector, {"reflectance": 95}, "reflectance"),
        (LINK.reflector, {"size": (1, 1), "radius": 1}, "size and radius"),
        (LINK.reflector, {"up": (2, 0, 0)}, "up="),
        (RESONATOR, {"mirrors": RESONATOR.mirrors[:1]}, "mirrors"),
        (RESONATOR.mirrors[0], {"curvature_radius": 0}, "curvature_radius"),
        (RESONATOR.mirrors[0], {"shape": "oval"}, "shape"),
        (rbs.Room(), {"reflectors": {"direct": LINK.reflector}}, "reflectors needs names"),
    ],
)
def test_bad_parts_are_named(part, changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        replace(part, **changes)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "fft"},
        {"solver": "power"},
        {"tol": 0},
        {"accuracy": np.nan},
        {"samples": 8},
        {"samples": 128.0},
        {"hops": -1},
        {"hops": 3, "method": "direct"},
        {"max_round_trips": 0},
    ],
)
def test_bad_options_are_named_even_for_a_dark_link(options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        rbs.solve(paper_link(x=5), **options)


def test_bad_calls():
    with pytest.raises(TypeError, match="cavity must be a Link or Resonator"):
        rbs.solve(LINK.pose)
    with pytest.raises(ValueError, match="count"):
        rbs.modes(LINK, count=0)
    with pytest.raises(ValueError, match="reflector of its own"):
        rbs.Room().solve(LINK)


def test_links_are_frozen_values():
    copy = pickle.loads(pickle.dumps(LINK))
    assert (copy, hash(copy)) == (LINK, hash(LINK))
    assert rbs.Pose(x=np.float32(0.5), z=np.array(2)) == rbs.Pose(x=0.5, z=2.0)
    with pytest.raises(FrozenInstanceError):
        LINK.wavelength = 1e-6


def test_mirror_stays_at_the_focus_unless_it_was_placed():
    assert replace(rbs.CatsEye(2 * mm, 10 * mm), focal_length=20 * mm).mirror_distance == 20 * mm
    assert replace(rbs.CatsEye(2 * mm, 10 * mm, 10 * mm), focal_length=20 * mm).mirror_distance == 10 * mm


def test_printing_gives_units():
    assert all(text in str(LINK) for text in ("1064 nm", "radius 2 mm", "(0, 0, 2) m", "ball", "endless"))
    assert "1 m long" in str(RESONATOR)
    assert "gamma 0.8409" in str(rbs.solve(LINK))


def test_swapped_radius_and_focal_length_are_suspected():
    eye = rbs.CatsEye(10e-3, 2e-3)
    with pytest.raises(ValueError, match=r"radius.*focal_length.*swapped"):
        rbs.solve(rbs.Link(eye, eye, rbs.GainMedium(10e-3), rbs.Pose(z=2)))


def test_keywords_of_other_functions_get_a_remedy():
    with pytest.raises(TypeError, match=r"Pose takes no distance; give x, y and z"):
        rbs.Pose(distance=3)
    with pytest.raises(TypeError, match=r"solve takes no link;.*solve\(set_up\['link'\]\)"):
        rbs.solve(link=None, pump_power=30)
    with pytest.raises(TypeError, match=r"Mirror takes no reflectivity;.*output_reflectivity=0.9"):
        rbs.Mirror(0.01, reflectivity=0.9)
