"""Where a pose of laboratory hardware spends its time, and its round trip's share of one core's peak."""

from functools import partial

import numpy as np

from benchmarks.accuracy.laboratory_links import fixed_designs
from benchmarks.machine import markdown_table
from fastrbs.batch.choosing import GRIDS
from fastrbs.batch.grids.beams import HALF_SIZES
from fastrbs.batch.grids.cavity import grid_cavity
from fastrbs.batch.plan import PosePlan
from fastrbs.batch.poses import poses_from
from fastrbs.batch.pumping import find_outputs, find_thresholds, lasers_from
from fastrbs.kernels.lanes import aligned
from fastrbs.kernels.references import Packed
from fastrbs.resources import limits_held
from profiling.pose_kernel import least_seconds, passive_trips, peak_flops, vector_widths

POSES, REPEATS = 200, 2000


def _trip_row(level: int, peak: float) -> list[str]:
    """The fields are zero, so that they neither grow nor fade. A complex number times a real one is 4 operations."""
    cavity, size = grid_cavity(level, has_edge=False), HALF_SIZES[level]
    for array in (cavity.trips[0].crossing.response, cavity.trips[0].reflection):
        array.fill(0)
    call = partial(passive_trips, aligned(2, *cavity.stages.shape), Packed(cavity.trips[0]), REPEATS)
    seconds, operations = least_seconds(call) / REPEATS, 96 * size**3 + 60 * size**2
    return [f"{2 * size}²", f"{seconds * 1e6:.2f}", f"{operations / seconds / peak:.0%}"]


def _pose_row(name: str) -> list[str]:
    design = fixed_designs()[name]
    plan, poses = PosePlan([design.link], None, GRIDS, 1e-3), poses_from(design.link, design.poses(POSES))
    (path,), _ = plan.survey(poses)
    lasers = lasers_from([design.link], poses.build[path.rows], design.settings)
    thresholds = partial(find_thresholds, plan.solver, path.beams, path.gamma, path.error, lasers)
    rows = np.flatnonzero((threshold := thresholds()[0]) < lasers.pump_power)
    gammas = np.array([path.gamma[rows, None], path.error[rows, None]])
    march = partial(find_outputs, plan.solver, path.beams[rows, None], gammas, threshold[rows], lasers.take(rows), 0.03)
    rays, with_gamma, *others = (
        least_seconds(call) / POSES * 1e6
        for call in (partial(plan.solver.judge, plan.ways[0], poses), partial(plan.survey, poses), thresholds, march)
    )
    points = 2 * np.take(HALF_SIZES, path.beams["level"][rows])
    return [
        name,
        *(f"{each:.0f}" for each in (points.mean(), march().round_trips.mean(), rays, with_gamma - rays, *others)),
    ]


def report() -> str:
    """In Markdown, on one core."""
    peak = peak_flops()
    with limits_held({"cores": 1}):
        trips = markdown_table(["grid", "µs a trip", "share of peak"], [_trip_row(level, peak) for level in range(4)])
        headings = ["design", "points across", "trips", "µs: rays", "gamma", "threshold", "march"]
        poses = markdown_table(headings, list(map(_pose_row, fixed_designs())))
    summary = f"One core's peak: {peak / 1e9:.0f} GFLOP/s. The trip's multiply-adds: {vector_widths(passive_trips)}."
    return f"{summary}\n\n{trips}\n\n{poses}"
