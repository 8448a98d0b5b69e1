"""The laser in time: the reference runs of a moving edge, and the cost of the slowest against a passive solve."""

import tracemalloc
from functools import partial

import pytest

import fastrbs as rbs
from benchmarks.accuracy.moving_edge import STABLE_LINK, moving_edge
from benchmarks.accuracy.time_step_survey import ONE_MODE
from fastrbs.units import mm
from tests.reference.cases import rows


def peak_memory(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.full
def test_an_edge_at_one_metre_a_second(raced, request):
    arguments = moving_edge(3 * mm, 0, 1) | {"progress": False}
    calls = {"solve": partial(rbs.solve, STABLE_LINK), "transient": partial(rbs.transient, **arguments)}
    records = raced("an edge that enters the beam at 1 m/s", calls, 1, seconds=1.0)
    if request.config.getoption("--full"):  # tracing the memory makes a run several times slower
        memories = [peak_memory(partial(calls["transient"], duration=duration)) for duration in (3e-3, 3e-2)]
        records["transient"].notes.update(memory_ratio=memories[1] / memories[0])


def test_a_second_just_below_the_threshold(raced):
    threshold, runs = rbs.lase(ONE_MODE, 0, 0.9).threshold, {}

    def run(name, ratio):
        runs[name] = rbs.transient(ONE_MODE, 1.0, ratio * threshold, 0.9, progress=False)

    calls = {name: partial(run, name, ratio) for name, ratio in {"1.5 times": 1.5, "0.98 times": 0.98}.items()}
    for name, record in raced("a second of transient, by the pump over the threshold", calls, rounds=1).items():
        record.notes["round_trips"] = runs[name].round_trips
    assert runs["0.98 times"].output_energy < 1e-3 * runs["1.5 times"].output_energy


@pytest.mark.full
@pytest.mark.parametrize("row", rows("moving_edge"), ids=lambda row: f"{row['start_mm']}-{row['speed_m_per_s']}")
def test_reference_runs(timed, row):
    arguments = moving_edge(row["start_mm"] * mm, row["stop_mm"] * mm, row["speed_m_per_s"])
    name = f"from {row['start_mm']:g} mm at {row['speed_m_per_s']:g} m/s"
    run, _ = timed("reference runs of a moving edge", name, partial(rbs.transient, **arguments), rounds=1)
    switch = run.went_out[-1] if row["start_mm"] else run.came_back[0]
    place = row["start_mm"] + arguments["velocities"][0][0] * switch / mm
    assert run.absorbed_energy[0] * 1e3 == pytest.approx(row["absorbed_energy_mj"], rel=0.1)
    assert run.output_energy * 1e3 == pytest.approx(row["output_energy_mj"], rel=0.1)
    assert place == pytest.approx(row["switches_at_mm"], abs=0.1)
