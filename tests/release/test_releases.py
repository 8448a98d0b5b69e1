"""Programs and files of every release keep working. Never write the files in this folder again."""

import json
import pickle
import shutil
from contextlib import nullcontext
from dataclasses import asdict, astuple, replace
from pathlib import Path

import numpy as np
import pytest
import xarray

import fastrbs as rbs
from fastrbs.__main__ import _parser
from fastrbs.sweeps.findings import Answers
from fastrbs.sweeps.lasers import SaturatedLaser
from fastrbs.sweeps.store.journal import new_journal
from tests.release.interface import describe, look_up
from tests.release.samples import (
    samples,
    second_samples,
    stored_sweeps,
    third_samples,
    third_set_up,
    third_stored_sweep,
)
from tests.support import output_of, start_script
from tests.sweeps.sweeping import Stepped

FOLDER = Path(__file__).parent
RELEASED = json.loads((FOLDER / "interface-1.json").read_text())
SECOND = json.loads((FOLDER / "interface-2.json").read_text())
THIRD = json.loads((FOLDER / "interface-3.json").read_text())
PICKLES = FOLDER / "pickles-1.pickle"


@pytest.mark.parametrize(
    ("path", "then"),
    [*RELEASED["names"].items(), *SECOND["names"].items(), *THIRD["names"].items()],
    ids=lambda path: path if isinstance(path, str) else "",
)
def test_released_name_takes_the_same_arguments(path, then):
    now = describe(look_up(path))
    assert now.get("value") == then.get("value")
    for part in ("bases", "members"):
        assert set(then.get(part, ())) <= set(now.get(part, ()))
    old = [
        argument for argument in then.get("arguments", []) if not argument[0].startswith("_")
    ]  # a result's internals
    new = now.get("arguments", [])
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
    assert [
        flag for flag in RELEASED["flags"] + SECOND["flags"] + THIRD["flags"] if flag not in _parser().format_help()
    ] == []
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


@pytest.mark.parametrize("name", sorted({*SECOND["sweep parameters"], *THIRD["sweep parameters"]}))
def test_released_sweep_name_is_still_known(name):
    link = samples()["link"]
    with pytest.raises(TypeError, match=f"{name} must"):  # the value is refused, so the name was accepted
        rbs.sweep(link, **{name: object()})


def test_power_balance_keeps_its_terms():
    account = rbs.lase(second_samples()["plain link"]).account
    assert [*account._fields, "total"] == SECOND["account"]
    assert account.total > account.output > 0


@pytest.mark.filterwarnings("ignore:the gain medium's pump_radius")
def test_second_releases_pickles_equal_new_values():
    old, new = pickle.loads((FOLDER / "pickles-2.pickle").read_bytes()), second_samples()
    for name in ("link", "plain link", "room", "resonator"):
        assert old[name] == new[name]
        assert hash(old[name]) == hash(new[name])
        assert repr(old[name]) == repr(new[name])
    assert replace(old["link"].receiver, focal_length=0.02).defocus == 3e-5
    assert isinstance(old["optimum"], rbs.Optimum)
    assert old["stability"].g1g2 == pytest.approx(rbs.stability(new["link"]).g1g2, rel=1e-3)
    assert old["budget"].output_power == pytest.approx(rbs.power_budget(0.84, new["link"].gain).output_power)


def test_second_releases_pickles_solve_in_a_process_that_has_not_imported_the_package(tmp_path):
    source = """
        import pickle, sys
        old = pickle.load(open(sys.argv[1], "rb"))
        import fastrbs as rbs
        print(rbs.solve(old["link"]).gamma, old["room"].solve(old["plain link"]).gamma)
        print(rbs.solve(old["resonator"]).gamma, rbs.propagate(old["field"], 1e-4).intensity.max())
    """
    printed = output_of(start_script(tmp_path, source, FOLDER / "pickles-2.pickle"))
    assert [float(word) for word in printed.split()] == pytest.approx(SECOND["results of the pickles"], abs=1e-4)


def test_third_releases_pickles_and_set_up_equal_new_values():
    old, new = pickle.loads((FOLDER / "pickles-3.pickle").read_bytes()), third_samples()
    for name in ("link", "plain link", "room", "resonator"):
        assert (old[name], hash(old[name]), repr(old[name])) == (new[name], hash(new[name]), repr(new[name]))
    gammas = [rbs.solve(old["link"]).gamma, old["room"].solve(old["link"]).gamma]
    assert gammas == pytest.approx(THIRD["results of the pickles"], abs=1e-4)
    assert rbs.from_json(FOLDER / "json-2-set-up.json") == third_set_up()


def test_saturated_store_of_version_2_is_kept_and_extended(tmp_path):
    path, arguments = copy_of_store("revision-2", tmp_path), third_stored_sweep()
    stored = xarray.load_dataset(path).drop_vars(["done", "checksum"])
    assert sorted(stored.data_vars) == sorted(THIRD["sweep variables"])
    with pytest.warns(rbs.errors.FastrbsWarning, match="earlier release"):
        data = rbs.sweep(**arguments | {"x": [*arguments["x"], 0.02]}, store=path)
    for variable in stored.data_vars:
        assert np.array_equal(data[variable][:3], stored[variable]), variable
    assert np.isnan(data.absorbed_error[:3]).all() and (data.absorbed_error[3] == 0).all()
    assert xarray.load_dataset(path).fastrbs_format_version == 3


def test_journal_with_the_records_of_version_2_keeps_its_values(tmp_path):
    record = SaturatedLaser.record
    old = np.ones(3, [(name, record[name]) for name in record.names if name != "absorbed_error"])
    journal = new_journal(tmp_path / "store.nc")
    journal.add("edition", np.arange(3), Answers(old, {}))
    ((_, (records, _)),) = journal.batches("edition", record)
    journal.delete()
    assert records[list(old.dtype.names)].tolist() == old.tolist()
    assert np.isnan(records["absorbed_error"]).all()


@pytest.mark.parametrize("name", ["link", "room", "resonator"])
def test_json_of_version_1_loads(name):
    assert rbs.from_json(FOLDER / f"json-1-{name}.json") == second_samples()[name]


def copy_of_store(name, folder):
    """The store, with any journal beside it."""
    for path in FOLDER.glob(f"store-2-{name}.nc*"):
        shutil.copyfile(path, folder / path.name)
    return folder / f"store-2-{name}.nc"


@pytest.mark.parametrize("name", ["formula", "saturated"])
def test_finished_store_of_version_2_keeps_its_values(name, tmp_path):
    path = copy_of_store(name, tmp_path)
    stored = xarray.load_dataset(path).drop_vars(["done", "checksum"])
    with pytest.warns(rbs.errors.FastrbsWarning, match="far too low") if name == "saturated" else nullcontext():
        data = rbs.sweep(**stored_sweeps()[name], store=path)
    for variable in stored.data_vars:
        assert np.array_equal(data[variable], stored[variable]), variable


def test_journal_of_version_2_is_taken_in(tmp_path):
    path, arguments = copy_of_store("killed", tmp_path), stored_sweeps()["killed"]
    assert not xarray.load_dataset(path).done.any()  # the kill left its four solves in the journal alone
    with pytest.raises(KeyboardInterrupt):
        rbs.sweep(**arguments, store=path, executor=Stepped(interrupt))
    assert int(xarray.load_dataset(path).done.any("pump_power").sum()) == 4
    data = rbs.sweep(**arguments, store=path)
    assert data.gamma.values == pytest.approx(rbs.sweep(**arguments).gamma.values, abs=1e-4)
    assert list(tmp_path.iterdir()) == [path]


def interrupt(_):
    raise KeyboardInterrupt
