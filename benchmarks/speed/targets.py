"""The ratios that a benchmark run is held to."""

import statistics
from collections.abc import Callable
from typing import NamedTuple

from benchmarks.speed.kernel_cases import COMPUTE_BOUND


class Record(NamedTuple):
    contest: str
    contestant: str
    seconds: float
    notes: dict


class Target(NamedTuple):
    """``measure`` raises LookupError or ValueError if its contest was not run."""

    name: str
    measure: Callable[[list[Record]], float]
    sign: str
    goal: float


def _best(records: list[Record], contest: str, contestant: str) -> Record:
    """The fastest record with these names, or else with names that begin so."""
    found = [one for one in records if one.contest.startswith(contest) and one.contestant.startswith(contestant)]
    found = [one for one in found if one.contest == contest] or found
    found = [one for one in found if one.contestant == contestant] or found
    return min(found, key=lambda record: record.seconds)


def over(contest: str, slow: str, fast: str) -> Callable[[list[Record]], float]:
    return lambda records: _best(records, contest, slow).seconds / _best(records, contest, fast).seconds


def noted(contest: str, contestant: str, note: str) -> Callable[[list[Record]], float]:
    return lambda records: _best(records, contest, contestant).notes[note]


def _large_kernels(records: list[Record], names: tuple[str, ...]) -> set[str]:
    contests = {record.contest for record in records if record.contest.startswith("kernel")}
    return {contest for contest in contests if contest.split()[1] in names and int(contest.split()[2]) >= 1024}


def _least_remap_gain(records: list[Record]) -> float:
    contests = _large_kernels(records, ("gather_linear", "gather_cubic"))
    return min(over(contest, "NumPy", "one thread")(records) for contest in contests)


def _kernels_share(records: list[Record]) -> float:
    contests = _large_kernels(records, COMPUTE_BOUND)
    return statistics.median(noted(contest, "all threads", "share_of_FFT_gain")(records) for contest in contests)


def _least_kernel_gain(records: list[Record]) -> float:
    contests = {record.contest for record in records if record.contest.startswith("kernel")}
    return min(over(contest, "NumPy", "one thread")(records) for contest in contests)


def _trips_below_the_threshold(records: list[Record]) -> float:
    below, above = (noted("a second of transient", pump, "round_trips")(records) for pump in ("0.98", "1.5"))
    return below / above


def _cold_start(records: list[Record]) -> float:
    return _best(records, "start-up", "first gamma, cold").seconds


POSES, LINKS, FULL, MAP = "random poses", "reference links", "propagation, full", "41 × 41 map, in full"
ROUGH, DEFAULT, SATURATED = "saturated poses, accuracy 0.03", "saturated poses, accuracy 0.01", "a saturated million"
HARD, LARGE, WIDE = "hard steady states", "solves whose apertures", "oblique solves"
FIRST, TILTED = "the first saturated sweep", "one propagation of 512² to a tilted plane"
TARGETS = [
    *(
        Target(
            f"{count} poses, {name}: loop / sweep",
            noted(f"laboratory poses, {name}", f"sweep of {count}", "times_the_loop"),
            "≥",
            goal,
        )
        for name in ("half ball and ball", "singlets", "achromats", "ideal lenses")
        for count, goal in (("20,000", 60), ("400", 20))
    ),
    *(
        Target(f"{study}: loop / sweep", noted(study, "sweep", "times_the_loop"), "≥", 30)
        for study in ("achromats with their own numbers", "a tolerance study")
    ),
    Target(
        "the memory of a million poses of real glass, MB",
        noted("a million poses of real", "sweep", "added_MB"),
        "≤",
        1000,
    ),
    *(
        Target(f"{study}: real glass / thin lenses", over(f"{study}, by lenses", "real glass", "thin"), "≤", 3)
        for study in ("desk map", "outage study")
    ),
    Target("a million poses: loop / sweep", noted(POSES, "sweep of 1,000,000", "times_the_loop"), "≥", 100),
    Target("the memory that it adds, MB", noted(POSES, "sweep of 1,000,000", "added_MB"), "≤", 1000),
    Target("a million poses / 100,000", over(POSES, "sweep of 1,000,000", "sweep of 100,000"), "≤", 11),
    Target("a million dark poses / 1,000 solves", over(POSES, "sweep of 1,000,000 dark", "loop"), "≤", 1),
    Target("200,000 saturated poses: loop / sweep", noted(ROUGH, "sweep", "times_the_loop"), "≥", 60),
    Target("the same, at the default accuracy", noted(DEFAULT, "sweep", "times_the_loop"), "≥", 1),
    Target("a saturated million: loop / sweep", noted(SATURATED, "sweep of 1,000,000", "times_the_loop"), "≥", 60),
    Target("the memory that those add, MB", noted(SATURATED, "sweep of 1,000,000", "added_MB"), "≤", 1000),
    Target("a saturated million / 100,000", over(SATURATED, "sweep of 1,000,000", "sweep of 100,000"), "≤", 11),
    *(
        Target(f"{study}, {laser}: with the person / without", over(f"{study}, {laser}", "with", "no person"), "≤", 3)
        for study in ("desk map", "outage study")
        for laser in ("formula", "saturated")
    ),
    Target("100,000 hand-held poses in the room: loop / sweep", noted("hand-held", "sweep", "times_the_loop"), "≥", 60),
    Target("41 × 41 map: loop / sweep", over("41 × 41 map", "loop", "sweep"), "≥", 3),
    Target("default solve, in FFT pairs", over(LINKS, "auto", "FFT pair"), "≤", 45),
    *(
        Target(f"{name} solve, in FFT pairs", over(LINKS, name, "FFT pair"), "≤", 3000)
        for name in ("nufft", "cubic", "linear")
    ),
    *(
        Target(f"today / last release: {job}", over(f"last release: {job}", "today", "the last"), "≤", 1)
        for job in ("solves", "lase", "a new process", "a million poses", "a saturated million", "a saturated sweep")
    ),
    Target("solve, ideal lenses: r = 11.4 mm / 3 mm", over(LARGE, "ideal, r = 11.4", "ideal, r = 3"), "≤", 2),
    Target("solve: a resonator of 12.7 mm / the paper's link", over(LARGE, "resonator", "the paper's"), "≤", 50),
    *(
        Target(f"solve: {eye} / the paper's link", over(LARGE, eye, "the paper's link"), "≤", 10)
        for eye in ("parabolic, r = 11.4 mm", "parabolic, r = 22.9 mm")
    ),
    Target("solve with a ±30° view: x = 0.5 m / 0.2 m", over(WIDE, "±30°, x = 0.5", "±30°, x = 0.2"), "≤", 5),
    Target("solve with a ±60° view: grazing / clear", over(WIDE, "±60°, grazing", "±60°, clear"), "≤", 10),
    Target("solve with lenses / without", over(LINKS, "with lenses", "auto"), "≤", 3),
    Target("solve with real lenses / thin ones", over(LINKS, "real lenses", "auto"), "≤", 3),
    Target("solve past an edge / clear", over("a rod's edge", "grazed", "clear"), "≤", 5),
    Target("lase / solve", over("lasing links", "lase", "solve"), "≤", 6),
    Target("lase, ideal lenses: r = 11.4 mm / 3 mm", over(HARD, "ideal, r = 11.4", "ideal, r = 3"), "≤", 2),
    *(
        Target(f"lase: {eye} / the paper's link", over(HARD, eye, "the paper's link"), "≤", 10)
        for eye in ("parabolic, r = 11.4 mm", "parabolic, r = 22.9 mm")
    ),
    Target("lase past an edge / clear", over(HARD, "aligned, past an edge", "aligned"), "≤", 5),
    Target("lase with a ±30° view: x = 0.5 m / 0.2 m", over(HARD, "±30°, x = 0.5", "±30°, x = 0.2"), "≤", 5),
    *(
        Target(f"lase: {link} / the paper's link", over("hard links, lase", link, "the paper's link"), "≤", 40)
        for link in ("a telescope at 1 m", "a stop near the receiver", "CatsEye(2 mm, 3 mm)")
    ),
    Target("solve: CatsEye(2 mm, 3 mm) / the paper's link", over("hard links, solve", "CatsEye", "the paper"), "≤", 40),
    Target("a nearly covered map / the clear one", over("a nearly covered map", "with a rod", "clear"), "≤", 3),
    Target("round trips of transient: at 0.98 / 1.5 times the threshold", _trips_below_the_threshold, "≤", 1),
    Target("a fit of three values / 100 calls of lase", over("a fit of three", "fit", "100 calls"), "≤", 1),
    Target("lase_together / each receiver alone", over("several receivers", "together", "each alone"), "≤", 2),
    Target("an edge at 1 m/s: transient / solve", over("an edge that enters", "transient", "solve"), "≤", 10_000),
    Target("its memory: ten times as long / once", noted("an edge that enters", "transient", "memory_ratio"), "≤", 1.1),
    Target("time to gamma, paper's grid / solve", over("time to gamma", "NumPy, as published", "solve"), "≥", 10_000),
    Target("the same, run to convergence", over("time to gamma", "NumPy, the paper's grid", "solve"), "≥", 10_000),
    Target("propagation, in bare pairs", over(FULL, "Propagator, all", "pyFFTW pair"), "≤", 1.25),
    Target("the same, narrow band", over("propagation, narrow", "Propagator, all", "pyFFTW pair"), "≤", 1),
    *(
        Target(f"to a tilted plane by {method}, in FFT pairs", over(TILTED, method, "FFT pair"), "≤", pairs)
        for method, pairs in {"cubic": 6, "linear": 5, "nufft": 30}.items()
    ),
    Target("NumPy or SciPy / a kernel, one thread, least", _least_kernel_gain, "≥", 1),
    Target("remap kernels / SciPy, one thread, least", _least_remap_gain, "≥", 10),
    Target("second core, share of the FFTs' gain: kernels, median", _kernels_share, "≥", 0.85),
    Target("the same: planned poses", noted("PlannedLink", "all cores", "share_of_FFT_gain"), "≥", 0.85),
    Target("the same: propagation", noted(FULL, "Propagator, all", "share_of_FFT_gain"), "≥", 0.85),
    Target("the same: sweep, workers running", noted(MAP, "sweep, workers", "share_of_FFT_gain"), "≥", 0.85),
    Target("the same: sweep, workers to start", noted(MAP, "sweep, starting", "share_of_FFT_gain"), "≥", 0.85),
    Target("ten times the points, solved in full", over("a larger map", "410 ×", "41 ×"), "≤", 11),
    Target("ten times the points, stored", over("a store", "1,000,000", "100,000"), "≤", 11),
    Target("first gamma / importing the dependencies", over("start-up", "first gamma, warm", "import"), "≤", 2),
    Target("very first gamma, s", _cold_start, "≤", 30),
    *(
        Target(f"first saturated sweep / very first solve: {link}", over(FIRST, link, "the very first"), "≤", 4.5)
        for link in ("the paper's link", "real glass")
    ),
    Target("first saturated sweep: two beams / one", over(FIRST, "a second beam", "the paper's link"), "≤", 1.33),
    Target("memory added by solving, MB", noted("start-up", "all reference links", "MB_added"), "≤", 100),
]
