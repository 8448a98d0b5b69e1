import pickle

import astropy.units as u
import numpy as np
import pandas as pd
import pint
import pytest
import xarray

import fastrbs as rbs
from fastrbs.errors import FastrbsWarning, UnitError
from fastrbs.units import deg, exactly
from tests.reference.cases import paper_link
from tests.sweeps.sweeping import LINK, stored

XS, GAMMAS = [0.0, 0.2, 1.0], [0.8777, 0.8409, 0]
STAMPS = pd.DatetimeIndex(["2026-03-29 00:59:59.25", "2026-03-29 01:00:00.000001", "2026-03-30"])
TIMES = {
    "datetime": STAMPS,
    "nanoseconds": STAMPS.as_unit("ns") + pd.to_timedelta([1, 2, 3]),
    "gap": pd.DatetimeIndex([None, *STAMPS[1:]]),
    "zone": STAMPS.tz_localize("UTC").tz_convert("Europe/Berlin"),
    "timedelta": STAMPS - STAMPS[0],
    "seconds": pd.Index([0.5, 1.5, np.nan]),
    "counts": pd.Index([7, 7, 3]),
    "epoch milliseconds": pd.Index([1_790_000_000_001, 1_790_000_000_002, 1_790_000_000_003]),
    "text": pd.Index(["début", "=1+1", "$x$"]),
    "categories": pd.CategoricalIndex(["sit", "walk", "sit"]),
}


@pytest.mark.parametrize("kind", TIMES)
def test_time_and_index_are_kept_whatever_their_type(kind, tmp_path, solves):
    times, path = TIMES[kind], tmp_path / "log.nc"
    log = pd.DataFrame({"time": times, "x": XS}).set_axis(times[::-1].rename("sample"))
    data, again = (rbs.sweep(LINK, log, pump_power=[100, 200], store=path) for _ in range(2))
    assert len(solves) == 3
    assert data.gamma.dims == ("point", "pump_power")
    assert data.gamma.values[:, 1] == pytest.approx(GAMMAS, abs=5e-4)
    xarray.testing.assert_identical(again, data)
    for name, given in (("time", times), ("sample", times[::-1]), ("point", times[::-1])):
        assert data[name].to_index().astype(object).equals(given.astype(object))
        in_file = stored(path)[name].to_index()
        if kind == "zone":
            in_file = in_file.tz_localize("UTC").tz_convert(stored(path)[name].time_zone)
        assert in_file.astype(object).equals(given.astype(object))


def test_labels_that_netcdf_has_no_form_for_are_stored_as_text(tmp_path):
    epoch = [1, 2**60 + 2, 2**62 + 3]
    index = pd.MultiIndex.from_arrays(
        [epoch, pd.period_range("2026-01", periods=3, freq="M")], names=["时间 (ns)", None]
    )
    data = rbs.sweep(LINK, pd.DataFrame({"x": [1, 2, 3]}, index), store=tmp_path / "log.nc")
    assert data["时间 (ns)"].values.tolist() == epoch
    in_file = stored(tmp_path / "log.nc")
    assert in_file["____ns_"].values.tolist() == list(map(str, epoch))
    assert in_file["____ns_"].long_name == "时间 (ns)"
    assert in_file.level_1.values[0] == "2026-01"


def test_dataset_serves_as_a_log():
    variables = {"x": ("time", [0, 20, 100], {"units": "cm"}), "z": 2.0}
    log = xarray.Dataset(variables, {"time": TIMES["zone"], "who": ("time", list("abc")), "y": 0.0, "run": 4})
    data = rbs.sweep(paper_link(y=0.1, z=1), log)
    assert data.gamma.values == pytest.approx(GAMMAS, abs=5e-4)
    assert data.time.to_index().equals(TIMES["zone"])
    assert data.who.to_series()[TIMES["zone"][1]] == "b"


def test_index_named_after_a_parameter_is_that_parameter():
    log = pd.DataFrame({"x": XS, "y": 0.0}).set_index("x")
    assert rbs.sweep(LINK, log).gamma.values == pytest.approx(GAMMAS, abs=5e-4)


def test_rows_without_a_number_fail_alone(tmp_path, solves):
    log = pd.DataFrame({"x": [0, np.nan, 0, 0.2], "pump_power": pd.array([200, 200, None, 200], "Int64")})
    for _ in range(2):
        with pytest.warns(FastrbsWarning, match="4 of 8 points failed"):
            data = rbs.sweep(LINK, log, z=[2.0, 2.5], store=tmp_path / "log.nc").isel(z=0)
    assert len(solves) == 4
    assert data.failed.values.tolist() == np.isnan(data.rate.values).tolist() == [False, True, True, False]
    assert [reason.partition(" ")[0] for reason in data.reason.values] == ["", "x", "pump_power", ""]


def test_facing_columns_and_poses_agree_with_tilts():
    tilt = 3 * deg
    facing = (-5 * np.sin(tilt), 0, -5 * np.cos(tilt))
    expected = rbs.solve(paper_link(x=0.1, tilt_y=tilt)).gamma
    log = pd.DataFrame([(0.1, *facing)], columns=["x", "facing_x", "facing_y", "facing_z"])
    poses = [rbs.Pose(x=0.1, z=2, facing=facing), rbs.Pose(x=0.1, z=2, tilt_y=tilt)]
    for points in (log, poses):
        assert rbs.sweep(LINK, points).gamma.values == pytest.approx(expected, abs=1e-5)


def test_angles_of_a_log_are_periodic_and_may_be_round():
    data = rbs.sweep(LINK, {"tilt_y": [355 * deg, -5 * deg, 2.0, 183 * deg, 5.0]})
    assert data.gamma.values[0] == pytest.approx(data.gamma.values[1], abs=1e-5)
    assert data.gamma[0] > 0.5
    assert not data.failed.any()


def test_quantities_are_converted_everywhere():
    units = pint.UnitRegistry()
    log = {"x": [0, 20] * u.cm, "tilt_x": [0 * units.deg, 0 * units.deg], "time": [1, 2] * u.min}
    data = rbs.sweep(LINK, log, z=[100, 200] * units.cm, bandwidth=400 * u.MHz, gain_radius=2 * u.mm)
    plain = rbs.sweep(LINK, {"x": [0, 0.2], "tilt_x": [0, 0]}, z=[1, 2], bandwidth=4e8, gain_radius=0.002)
    xarray.testing.assert_allclose(data.drop_vars("time"), plain)
    assert (data.time.values.tolist(), data.time.units) == ([60, 120], "s")


def test_insisted_values_reach_each_point(solves):
    data = rbs.sweep(LINK, x=50, gain_radius=exactly([0.3, 0.4]), tilt_y=exactly(5), temperature=exactly([4, 20]))
    assert not data.failed.any()
    assert [(link.gain.radius, link.pose.tilt_y) for link in solves] == [(0.3, 5), (0.4, 5)]


@pytest.mark.parametrize(
    ("points", "kind", "message"),
    [
        (pd.DataFrame({"tilt_xx": [0.0]}), ValueError, "'tilt_xx' is not a parameter.*did you mean tilt_x"),
        (pd.DataFrame({"x": [0.0], "Time": [1]}), ValueError, "rename the column to 'time'"),
        (pd.DataFrame({"time": [1]}), ValueError, "one or more columns"),
        (pd.DataFrame([[0, 1]], columns=["x", "x"]), ValueError, "'x' twice"),
        (pd.DataFrame({"x": []}), ValueError, "x is empty"),
        (pd.DataFrame({"x": ["left"]}), TypeError, "x must hold real numbers"),
        (pd.DataFrame({"qx": [0.1]}), ValueError, "facing_x.*Rotation"),
        (pd.DataFrame({"tilt_y": [0.0, 12.5, 170.1, np.nan]}), UnitError, "tilt_y.*degrees"),
        ({"x": [0, 1], "time": [1]}, ValueError, "equal length"),
        ({"facing_z": [-1], "tilt_x": [0]}, ValueError, "facing"),
        ({"x": [1] * u.s}, UnitError, "x has the wrong dimension"),
        (xarray.Dataset({"x": ("t", [1.0], {"units": "ft"})}), UnitError, "x states its units as 'ft'"),
        (xarray.Dataset({"x": ("t", [1.0])}, {"tilt_z": ("t", [0.1])}), ValueError, "'tilt_z' is not a parameter"),
        (xarray.Dataset({"x": (("a", "b"), [[1.0]])}), ValueError, "one dimension"),
    ],
)
def test_bad_logs_are_refused(points, kind, message, solves):
    with pytest.raises(kind, match=message):
        rbs.sweep(LINK, points)
    assert not solves


def test_none_is_a_missing_number():
    with pytest.warns(FastrbsWarning, match="1 of 2 points failed"):
        assert rbs.sweep(LINK, [{"x": 1}, {"x": None}]).failed.values.tolist() == [False, True]


def test_awkward_labels_are_kept_and_the_store_still_opens(tmp_path):
    labels = {
        "time": ("time", [0.0, 0.5], {"units": "seconds since the start"}),
        "path": ("time", ["to the door", "back"]),
        "key": ("time", np.array([1, (1, 2)], object)),
    }
    data = rbs.sweep(LINK, xarray.Dataset({"x": ("time", [1, 2])}, labels), store=tmp_path / "log.nc")
    in_file = stored(tmp_path / "log.nc")
    assert data.time.units == in_file.time.stated_units == "seconds since the start"
    assert data.log_path.values.tolist() == in_file.log_path.values.tolist() == ["to the door", "back"]
    assert in_file.key.values.tolist() == ["1", "(1, 2)"]


NANOSECONDS = [1_790_000_000_000_000_001, 1_790_000_000_020_000_003, 1_790_000_900_000_000_007]
AWKWARD = TIMES | {
    "integer nanoseconds": pd.Index(NANOSECONDS),
    "nullable": pd.Index([1, None, 3], "Int64"),
    "nullable truth": pd.Index([True, None, False], "boolean"),
    "dates": pd.Index(STAMPS.date),
}


@pytest.mark.parametrize("kind", AWKWARD)
def test_the_result_saves_whatever_its_labels(kind, tmp_path, solves):
    log = pd.DataFrame({"x": [1, 2, 3]}, AWKWARD[kind].rename("#timestamp"))
    data = rbs.sweep(LINK, log)
    assert data["#timestamp"].to_index().astype(object).equals(log.index.astype(object))
    data.isel(point=0).to_netcdf(tmp_path / "row.nc")
    data.to_netcdf(tmp_path / "saved.nc")
    rbs.sweep(LINK, log, store=tmp_path / "store.nc")
    saved, kept = xarray.load_dataset(tmp_path / "saved.nc"), stored(tmp_path / "store.nc")
    assert saved["_timestamp"].long_name == "#timestamp"
    assert saved["_timestamp"].to_index().equals(kept["_timestamp"].to_index())
    assert type(pickle.loads(pickle.dumps(data))) is xarray.Dataset
    solves.clear()
    rbs.sweep(LINK, log, store=tmp_path / "saved.nc")
    assert not solves


def test_integer_nanoseconds_come_back_exactly(tmp_path):
    data = rbs.sweep(LINK, {"x": [1, 2, 3], "time": NANOSECONDS}, store=tmp_path / "log.nc")
    assert data.time.values.tolist() == NANOSECONDS
    assert stored(tmp_path / "log.nc").time.values.astype("M8[ns]").view(np.int64).tolist() == NANOSECONDS


@pytest.mark.parametrize("kind", ["timestamp[ns]", "timestamp[us, tz=UTC]", "date32", "duration[ms]"])
def test_arrow_times_are_stored(kind, tmp_path):
    pytest.importorskip("pyarrow")
    plain = pd.DatetimeIndex(["2026-03-29", None, "2026-03-30"])
    plain = plain - plain[0] if "duration" in kind else plain
    times = pd.Series(plain.date if "date" in kind else plain.tz_localize("UTC") if "tz" in kind else plain)
    log = pd.DataFrame({"x": [1, 2, 3], "time": times.astype(f"{kind}[pyarrow]")})
    rbs.sweep(LINK, log, store=tmp_path / "log.nc").to_netcdf(tmp_path / "saved.nc")
    for name in ("log.nc", "saved.nc"):
        assert np.array_equal(xarray.load_dataset(tmp_path / name).time, plain, equal_nan=True)
