import io
import json
import math
from dataclasses import is_dataclass, replace

import numpy as np
import pandas
import pytest
import xarray
from astropy import units

import fastrbs as rbs
from fastrbs.scene import link, parts, pose, scenery, train
from fastrbs.sweeps.from_json import from_json
from fastrbs.sweeps.to_json import PARTS, to_json
from fastrbs.units import exactly, mm, um
from tests.support import ROOT
from tests.sweeps.sweeping import SMALL

EYE = rbs.CatsEye(2 * mm, 10 * mm)
WALL = rbs.Reflector((0.3, 0, 1), (-1, 0, 0), 0.9, size=(0.1, 0.2), up=(0, 1, 1))
LINK = rbs.Link(
    EYE,
    rbs.CatsEye(2 * mm, 10 * mm, lens="ideal", defocus=20 * um),
    rbs.GainMedium(2 * mm, pump_radius=1 * mm, thermal_lens=-4),
    rbs.Pose(x=0.1 + 0.2 - 0.2, z=2, facing=(0, 0.1, -1)),
    reflector=WALL,
    obstacles=[rbs.Ball((0, 1, 1), 0.1), rbs.Rod((0, 0, 1), (1, 1, 1), 8 * mm), WALL],
    transmitter_optics=[train.Gap(20 * mm), train.Lens(-20 * mm, 3 * mm), train.Aperture(1 * mm)],
    mount=pose.Mount((0, 0, 0.1), up=(1, 1, 0)),
    attenuation=0.01,
)
NAMES = ["z", "type", "exactly", "name", "Infinity", "10", "2", 'mur "côté"\n']
ROOM = rbs.Room(dict.fromkeys(NAMES, WALL), [WALL], mounts={"b": pose.Mount(), "a": LINK.mount})
RESONATOR = rbs.Resonator((rbs.Mirror(exactly(0.6)), rbs.Mirror(1 * mm, -2, "square")), 1.0, exactly(0.02))


@pytest.mark.parametrize("value", [LINK, ROOM, RESONATOR, rbs.Room(), EYE, None])
def test_there_and_back_as_standard_json(value):
    text = to_json(value)
    resorted = json.dumps(json.loads(text, parse_constant=pytest.fail), sort_keys=True)
    for form in (text, resorted):
        assert from_json(form) == value
        assert to_json(from_json(form)) == text


def test_what_equality_does_not_show_is_kept():
    room, loaded = from_json(to_json(ROOM)), from_json(to_json(LINK))
    assert (list(room.reflectors), list(room.mounts)) == (NAMES, ["b", "a"])
    fixed = from_json(to_json(rbs.CatsEye(2 * mm, 10 * mm, 10 * mm)))
    moved = [replace(eye, focal_length=12 * mm).mirror_distance for eye in (loaded.transmitter, loaded.receiver, fixed)]
    assert moved == pytest.approx([12 * mm, 12.02 * mm, 10 * mm])
    assert replace(from_json(to_json(RESONATOR)).mirrors[0], shape="square").curvature_radius == math.inf


def test_every_part_of_a_scene_can_be_saved():
    found = {
        kind for module in (link, parts, pose, scenery, train) for kind in vars(module).values() if is_dataclass(kind)
    }
    assert found <= set(PARTS)


def test_a_released_stores_attributes_load():
    with xarray.open_dataset(ROOT / "tests/reference/store-version-1.nc") as store:
        attributes = store.attrs
    rod, wall = rbs.Rod((1, 0, 1), (1, 1, 1), 0.01), rbs.Reflector((0.1, 0, 1), (-1, 0, 0))
    assert from_json(attributes["link"]) == rbs.Link(EYE, EYE, rbs.GainMedium(2 * mm), rbs.Pose(z=2), obstacles=[rod])
    assert from_json(attributes["room"]) == rbs.Room({"mur côté": wall}, [rbs.Ball((0, 0, 1), 0.02)])
    named_type = attributes["room"].replace("mur c\\u00f4t\\u00e9", "type")
    assert from_json(named_type).reflectors == {"type": wall}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_files(tmp_path, encoding):
    path = tmp_path / "room.json"
    text = to_json(ROOM, str(path))
    assert from_json(path) == from_json(io.StringIO(text)) == ROOM
    assert list(tmp_path.iterdir()) == [path]
    path.write_text(json.dumps(json.loads(text), ensure_ascii=False), encoding, newline="\r\n")
    assert from_json(path) == ROOM


def test_a_table_is_refused_with_a_remedy_that_works():
    table = pandas.DataFrame({"x": [0.0, 0.1]})
    for value in (table, {"points": table}):
        with pytest.raises(TypeError, match=r"is a table.*to_dict\('list'\)"):
            to_json(value)
    assert from_json(to_json({"points": table.to_dict("list")})) == {"points": {"x": [0.0, 0.1]}}


def test_a_refused_value_leaves_the_file_alone(tmp_path):
    path = tmp_path / "link.json"
    to_json(LINK, path)
    with pytest.raises(TypeError, match=r"value\['mode'\] must be a part.*not a set"):
        to_json({"mode": {1}}, path)
    assert from_json(path) == LINK
    with pytest.raises(FileNotFoundError, match="make it first"):
        to_json(LINK, tmp_path / "missing" / "link.json")


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ('version": 1', 'version": 4', "version 4.*upgrade"),
        ('version": 1', 'version": "1"', "whole number"),
        ('"Rod"', '"os.system"', r"Link.obstacles\[1\] has the unknown \"type\" 'os.system'; use one of"),
        ('"type": "Pose",', "", 'Link.pose has no "type"'),
        ('"thermal_lens"', '"thermal_lense"', "Link.gain has 'thermal_lense'.*did you mean 'thermal_lens'"),
        ('"type": "Ball",', '"type": "Ball", "name": "head",', r"obstacles\[0\] has 'name', which a Ball does not"),
        ('"z": 2.0,', "", "Link.pose lacks 'z'"),
        ('"z": 2.0,', '"z": 2.0, "z": 3.0,', "'z' is given 2 times"),
        ('"z": 2.0,', '"z": 2,0,', r"line \d+, column \d+ is not valid JSON"),
        ('"z": 2.0', '"z": "2 m"', "in Link.pose, z must be one real number"),
        ('"z": 2.0', '"z": NaN', "in Link.pose, z must be finite"),
        ('"z": 2.0', '"z": 1' + "0" * 5000, "in Link.pose, z must be finite"),
        ('"z": 2.0', '"z": ' + "[" * 50 + "]" * 50, "Link.pose.z.* nested"),
        ('"z": 2.0', '"z": ' + "[" * 10**5, "nested"),
        ('"radius": 0.003', '"radius": 3', r'transmitter_optics\[1\].*unit slip.*{"exactly": number}'),
    ],
    ids=range(15),
)
def test_a_bad_file_is_explained(tmp_path, old, new, complaint):
    path = tmp_path / "bad.json"
    path.write_text(to_json(LINK).replace(old, new))
    with pytest.raises(ValueError, match=f"cannot load .*bad.json: .*{complaint}"):
        from_json(path)


@pytest.mark.parametrize(
    ("source", "complaint"),
    [("link.json", "pathlib.Path"), ("", "empty"), ("[1]", "one object"), (b"CDF\x01\xff", "not utf-8"), (3, "source")],
)
def test_what_is_not_a_saved_value_is_refused(source, complaint):
    with pytest.raises((TypeError, ValueError), match=complaint):
        from_json(source)


def test_named_obstacles_are_refused_by_their_key():
    text = to_json(rbs.Room(obstacles=[rbs.Ball((0, 0, 1), 0.1)])).replace(
        '"type": "Ball"', '"type": "Ball", "name": "a"'
    )
    with pytest.raises(ValueError, match=r"Room.obstacles\[0\] has 'name', which a Ball does not"):
        from_json(text)


def test_a_whole_set_up_repeats_its_result(tmp_path):
    given = {"link": SMALL, "room": rbs.Room(), "pump_power": 60, "output_reflectivity": 0.9, "accuracy": 0.03}
    to_json(given | {"load_resistance": "matched"}, tmp_path / "set-up.json")
    loaded = from_json(tmp_path / "set-up.json")
    assert loaded == given | {"load_resistance": "matched"}
    assert rbs.lase(**loaded).output_power == pytest.approx(rbs.lase(**given).output_power)


def test_settings_keep_their_types_and_units():
    plain = {
        "samples": 64,
        "seed": 2**62 + 1,
        "z": 2.0,
        "progress": False,
        "room": None,
        "store": "Infinity",
        "type": 1,
    }
    plain |= {"thermal_lens": [math.inf, 2.0], "points": {"x": [0.0, None]}, "poses": [rbs.Pose(z=1)], "entries": {}}
    loaded = from_json(to_json(plain))
    assert loaded == plain
    assert [type(value) for value in loaded.values()] == [type(value) for value in plain.values()]
    others = {"x": np.arange(2.0), "z": [50, 150] * units.cm, "tilt_x": exactly([0, 2]), "cells": np.int64(3)}
    loaded = from_json(to_json(others))
    assert loaded == {"x": [0, 1], "z": [0.5, 1.5], "tilt_x": [0, 2], "cells": 3}
    assert rbs.sweep(SMALL, tilt_x=loaded["tilt_x"]).gamma[1] == 0  # still insisted on
    for bad, complaint in (({"z": math.nan}, "NaN"), ({1: 2}, "each name"), ({"stop": 1 * units.m}, "known unit")):
        with pytest.raises((TypeError, ValueError), match=complaint):
            to_json(bad)


def test_a_text_has_the_lowest_version_that_holds_it():
    slow = replace(LINK, gain=rbs.GainMedium(1 * mm, lifetime=1e-3))
    versions = [json.loads(to_json(value))["fastrbs_json_version"] for value in (LINK, slow, {"link": LINK})]
    assert versions == [1, 2, 2]
    assert "lifetime" not in to_json(LINK)
    assert from_json(to_json(slow)).gain.lifetime == 1e-3


def test_a_files_mode_is_respected(tmp_path):
    path = tmp_path / "link.json"
    to_json(LINK, path)
    path.chmod(0o640)
    to_json(EYE, path)
    assert path.stat().st_mode & 0o777 == 0o640
    path.chmod(0o444)
    with pytest.raises(PermissionError, match="read-only"):
        to_json(LINK, path)
    assert (from_json(path), list(tmp_path.iterdir())) == (EYE, [path])


def test_a_file_is_read_by_the_name_under_which_it_was_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pose = rbs.Pose(z=2.0)
    for name in ("set-up.json", "null"):
        rbs.to_json({"pose": pose, "pump_power": 30}, name)
    assert rbs.from_json("set-up.json") == {"pose": pose, "pump_power": 30}
    assert rbs.from_json("null") is None
