"""Saturated sweeps over many poses, planning included, against a plain loop over ``lase``; and the rooms guide."""

import tracemalloc
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import fastrbs as rbs
from benchmarks.accuracy.laboratory_links import wide_field_link
from benchmarks.speed.test_planned import LINK, MILLION, SHRINK, first, random_poses
from fastrbs.batch.tables import spans
from fastrbs.units import mm, um

LOOPED, ROUGH = max(200 // SHRINK, 4), 0.03
PLACES = {"A": (1.25, 1.25), "B": (3.75, 1.25), "C": (1.25, 3.75), "D": (3.75, 3.75)}
MOUNTS = {name: rbs.Mount(position=(x, y, 3.0), aim=(0, 0, -1)) for name, (x, y) in PLACES.items()}
MIRROR = rbs.Reflector(point=(0, 2.0, 1.6), normal=(1, 0, 0), size=(3.0, 1.6), up=(0, 0, 1), reflectance=0.95)
PERSON = [rbs.Rod((0.8, 1.7, 0.2), (0.8, 1.7, 1.35), radius=0.22), rbs.Ball((0.8, 1.7, 1.68), radius=0.11)]
ROOM, EMPTY_ROOM = (rbs.Room({"mirror": MIRROR}, people, mounts=MOUNTS) for people in (PERSON, []))
WIDE_EYE = rbs.CatsEye(radius=4 * mm, focal_length=4.6 * mm, lens="ideal", defocus=3 * um)
WIDE = rbs.Link(WIDE_EYE, WIDE_EYE, LINK.gain, rbs.Pose(x=0.55, y=2.1, z=0.8, facing=(0, 0, 1)))
GLASS = replace(wide_field_link(), pose=WIDE.pose)
LASERS = {"formula": {}, "saturated": {"laser": "saturated", "accuracy": ROUGH}}


def attitudes(count):
    """Those of a phone whose user walks."""
    generator = np.random.default_rng(0)
    angles = np.column_stack([generator.uniform(0, 360, count), generator.normal(29.67, 7.78, count)])
    facing = Rotation.from_euler("ZX", angles, degrees=True).apply([0, 0, 1])
    return dict(zip(("facing_x", "facing_y", "facing_z"), facing.T, strict=True))


OUTAGE_GRID = np.linspace(0.1, 4.9, 25)  # four of these places are only 3.6 mm from the person
STUDIES = {
    "desk map": {"x": np.linspace(0.01, 4.99, 200), "y": np.linspace(0.01, 4.99, 200 // SHRINK)},
    "outage study": {"points": attitudes(100 // SHRINK), "x": OUTAGE_GRID, "y": OUTAGE_GRID, "z": 1.0},
}


def hand_held(count):
    x, y = np.random.default_rng(1).uniform(0.1, 4.9, (2, count))
    return {"x": x, "y": y, "z": np.ones(count), **attitudes(count)}


def loop(link, poses, **settings):
    outputs = []
    for values in zip(*poses.values(), strict=True):
        row = dict(zip(poses, values, strict=True))
        facing = [row.pop(name) for name in poses if name.startswith("facing")]
        pose = rbs.Pose(**row, facing=facing or None)
        outputs.append(rbs.lase(replace(link, pose=pose), progress=False, **settings).output_power)
    return np.array(outputs)


def sweep(link, **axes):
    """With no tables left over from an earlier call."""
    spans._planned_segments.cache_clear()
    return rbs.sweep(link, progress=False, **axes)


def note_gain(records, name, count):
    """The loop's time for so many poses is extrapolated."""
    per_pose = records[f"loop over {LOOPED}"].seconds / LOOPED
    records[name].notes.update(times_the_loop=round(per_pose * count / records[name].seconds))


@pytest.fixture(scope="module", autouse=True)
def compiled():
    poses = random_poses(500)
    found = sweep(LINK, points=poses, **LASERS["saturated"]).output_power.values[:10]
    assert found == pytest.approx(loop(LINK, first(10, poses)), rel=2 * ROUGH, abs=2 * ROUGH)


@pytest.fixture(scope="module")
def compiled_for_rooms():
    """Two beams in one medium, and a beam that grazes the person, need tables of their own."""
    sweep(WIDE, room=ROOM, x=np.linspace(0.05, 1.2, 40), y=np.linspace(1.2, 2.4, 40), **LASERS["saturated"])


@pytest.mark.parametrize("accuracy", [ROUGH, pytest.param(0.01, marks=pytest.mark.full)])
def test_many_poses(raced, accuracy):
    poses = random_poses(MILLION // 5)
    calls = {
        f"loop over {LOOPED}": partial(loop, LINK, first(LOOPED, poses), accuracy=accuracy),
        "sweep of 200,000": partial(sweep, LINK, points=poses, laser="saturated", accuracy=accuracy),
    }
    note_gain(raced(f"saturated poses, accuracy {accuracy}", calls, rounds=1), "sweep of 200,000", MILLION // 5)


@pytest.mark.full
def test_a_million_poses(raced):
    poses = random_poses(MILLION)
    calls = {
        f"loop over {LOOPED}": partial(loop, LINK, first(LOOPED, poses), accuracy=ROUGH),
        "sweep of 100,000": partial(sweep, LINK, points=first(MILLION // 10, poses), **LASERS["saturated"]),
        "sweep of 1,000,000": partial(sweep, LINK, points=poses, **LASERS["saturated"]),
    }
    records = raced("a saturated million", calls, rounds=1)
    note_gain(records, "sweep of 1,000,000", MILLION)
    tracemalloc.start()
    calls["sweep of 1,000,000"]()
    records["sweep of 1,000,000"].notes.update(added_MB=round(tracemalloc.get_traced_memory()[1] / 1e6))
    tracemalloc.stop()


@pytest.mark.full
@pytest.mark.parametrize("laser", LASERS)
@pytest.mark.parametrize("study", STUDIES)
def test_the_rooms_guide(raced, compiled_for_rooms, study, laser):
    call = partial(sweep, WIDE, **STUDIES[study], **LASERS[laser])
    calls = {"no person": partial(call, room=EMPTY_ROOM), "with the person": partial(call, room=ROOM)}
    raced(f"{study}, {laser}", calls, rounds=1)


@pytest.mark.full
@pytest.mark.filterwarnings("ignore::fastrbs.errors.SamplingWarning")  # where two beams share the crystal
@pytest.mark.parametrize("study", STUDIES)
def test_the_rooms_guide_with_real_glass(raced, compiled_for_rooms, study):
    def with_glass():
        assert not sweep(GLASS, room=ROOM, **STUDIES[study], **LASERS["saturated"]).failed.any()

    sweep(GLASS, room=ROOM, x=np.linspace(2, 3, 8), **LASERS["saturated"])
    thin = partial(sweep, WIDE, room=ROOM, **STUDIES[study], **LASERS["saturated"])
    raced(f"{study}, by lenses", {"thin lenses": thin, "real glass": with_glass}, rounds=1)


@pytest.mark.full
def test_hand_held_poses(raced, compiled_for_rooms):
    poses = hand_held(MILLION // 10)
    calls = {
        f"loop over {LOOPED}": partial(loop, WIDE, first(LOOPED, poses), room=ROOM, accuracy=ROUGH),
        "sweep of 100,000": partial(sweep, WIDE, points=poses, room=ROOM, **LASERS["saturated"]),
    }
    note_gain(raced("hand-held poses in the room", calls, rounds=1), "sweep of 100,000", MILLION // 10)
