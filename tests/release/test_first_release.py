"""Programs and pickles of the first release keep working. Never write its two files again."""

import json
import pickle
from dataclasses import asdict, astuple, replace
from pathlib import Path

import numpy as np
import pytest

import fastrbs as rbs
from fastrbs.__main__ import _parser
from tests.release.interface import describe, look_up
from tests.release.samples import samples
from tests.support import output_of, start_script

FOLDER = Path(__file__).parent
RELEASED = json.loads((FOLDER / "interface-1.json").read_text())
PICKLES = FOLDER / "pickles-1.pickle"


@pytest.mark.parametrize("path", RELEASED["names"])
def test_released_name_takes_the_same_arguments(path):
    then, now = RELEASED["names"][path], describe(look_up(path))
    assert now.get("value") == then.get("value")
    for part in ("bases", "members"):
        assert set(then.get(part, ())) <= set(now.get(part, ()))
    old, new = then.get("arguments", []), now.get("arguments", [])
    positional = [argument[0] for argument in old if argument[1] == "POSITIONAL_OR_KEYWORD"]
    assert [argument[:2] for argument in new[: len(positional)]] == [
        [name, "POSITIONAL_OR_KEYWORD"] for name in positional
    ]
    defaults = {name: default for name, _, default in new}
    for name, _, default in old:
        assert name in defaults
        assert default in (None, defaults.pop(name))
    added = [argument for argument in new if argument[0] in defaults and not argument[1].startswith("VAR")]
    assert [name for name, _, default in added if default is None] == []


def test_released_flags_and_sweep_names_are_still_taken():
    assert [flag for flag in RELEASED["flags"] if flag not in _parser().format_help()] == []
    link = samples()["link"]
    fixed = {name: value for name, value in RELEASED["sweep parameters"].items() if name != "reflector_radius"}
    data = rbs.sweep(link, **fixed)
    assert set(RELEASED["sweep variables"]) <= set(data.data_vars)
    assert {name: float(data[name]) for name in fixed} == fixed
    assert not data.failed


def test_pickles_equal_new_values():
    old, new = pickle.loads(PICKLES.read_bytes()), samples()
    for name in ("link", "room", "resonator"):
        assert old[name] == new[name]
        assert repr(old[name]) == repr(new[name])
    assert hash(old["link"]) == hash(new["link"])
    assert repr(old["field"]) == repr(new["field"])
    assert np.array_equal(old["field"].values, new["field"].values)
    assert replace(old["link"].transmitter, focal_length=0.02).mirror_distance == 0.02


def test_pickles_solve_in_a_process_that_has_not_imported_the_package(tmp_path):
    source = """
        import dataclasses, pickle, sys
        old = pickle.load(open(sys.argv[1], "rb"))
        import fastrbs as rbs
        direct = dataclasses.replace(old["link"], reflector=None, obstacles=())
        print(rbs.solve(old["link"]).gamma, old["room"].solve(direct).gamma, rbs.solve(old["resonator"]).gamma)
        print(rbs.propagate(old["field"], 1e-4).intensity.max())
    """
    printed = output_of(start_script(tmp_path, source, PICKLES))
    assert [float(word) for word in printed.split()] == pytest.approx(RELEASED["results of the pickles"], abs=1e-4)


def test_parts_can_be_rebuilt_from_their_own_fields():
    link = samples()["link"]
    for given in (link, replace(link, transmitter=replace(link.transmitter, defocus=2e-5))):
        assert eval(repr(given), vars(rbs)) == given
    for part in (link.transmitter, link.receiver, link.gain):
        assert type(part)(*astuple(part)) == part
        assert type(part)(**json.loads(json.dumps(asdict(part)))) == part
