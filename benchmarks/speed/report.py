"""The tables, JSON and plots of one benchmark run."""

import json

from matplotlib.figure import Figure

from benchmarks.machine import RESULTS, describe, markdown_table
from benchmarks.speed.targets import TARGETS, Record

Contests = dict[str, dict[str, Record]]


def duration(seconds: float) -> str:
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{seconds * scale:.3g} {unit}"


def ratio(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.0f}" if value >= 100 else f"{value:.3g}"


def _contest_table(records: list[Record]) -> str:
    rows = []
    for record in records:
        notes = ", ".join(f"{name.replace('_', ' ')} {value}" for name, value in record.notes.items())
        rows.append([record.contestant, duration(record.seconds), ratio(record.seconds / records[0].seconds), notes])
    return markdown_table(["", "time", "× the first", "notes"], rows)


def _kernel_gains(contests: Contests) -> dict[str, dict[int, list[float]]]:
    """Each kernel's gain over NumPy or SciPy by size: on one thread, then on all."""
    gains = {}
    for contest, entries in contests.items():
        if contest.startswith("kernel"):
            _, name, size = contest.split()
            plain, *ours = (record.seconds for key, record in entries.items() if not key.startswith("FFTs"))
            gains.setdefault(name, {})[int(size)] = [plain / seconds for seconds in ours]
    return gains


def _kernel_table(gains: dict) -> str:
    sizes = sorted({size for by_size in gains.values() for size in by_size})
    rows = [
        [name, *(" / ".join(map(ratio, by_size.get(size, []))) for size in sizes)] for name, by_size in gains.items()
    ]
    return markdown_table(["kernel", *(f"{size}²" for size in sizes)], rows)


def _targets(records: list[Record]) -> list[list[str]]:
    rows = []
    for name, measure, sign, goal in TARGETS:
        try:
            value = measure(records)
        except (LookupError, ValueError):  # that contest was not run
            continue
        met = value <= goal if sign == "≤" else value >= goal
        rows.append([name, ratio(value), f"{sign} {goal:,}", "met" if met else "MISSED"])
    return rows


def _plot(contests: Contests, gains: dict, caption: str) -> None:
    shown = {name: entries for name, entries in contests.items() if not name.startswith("kernel")}
    heights = [len(entries) + 2 for entries in shown.values()]
    if shown:
        figure = Figure((9, 0.24 * sum(heights) + 1), layout="constrained")
        panels = figure.subplots(len(shown), height_ratios=heights, squeeze=False)[:, 0]
        for ax, (name, entries) in zip(panels, shown.items(), strict=True):
            times = [record.seconds for record in entries.values()]
            ax.bar_label(ax.barh(list(entries), times, log=True), map(duration, times), padding=3)
            ax.set(title=name, xlim=(min(times) / 3, max(times) * 5))
            ax.invert_yaxis()
        figure.supxlabel(f"time (s)\n{caption}", fontsize="small")
        figure.savefig(RESULTS / "bench-contests.png", dpi=100)
    if gains:
        figure = Figure((11, 7), layout="constrained")
        for index, ax in enumerate(figure.subplots(1, 2, sharey=True)):
            for size in sorted(next(iter(gains.values()))):
                values = [by_size[size][-index] if size in by_size else 0 for by_size in gains.values()]
                ax.semilogx(values, list(gains), "o", label=f"{size}²")
            ax.axvline(1, color="0.5")
            ax.grid(alpha=0.3)
            ax.set(title=("one thread", "all threads")[index], xlabel="times faster than NumPy or SciPy")
        ax.legend()
        figure.supxlabel(caption, fontsize="small")
        figure.savefig(RESULTS / "bench-kernels.png", dpi=100)


def publish(records: list[Record]) -> str:
    """Save the run, and return its tables."""
    contests: Contests = {}
    for record in records:
        contests.setdefault(record.contest, {})[record.contestant] = record
    machine, gains = describe(), _kernel_gains(contests)
    versions = ", ".join(f"{name} {version}" for name, version in machine["versions"].items())
    caption, targets = f"{machine['processor']}, {machine['cores']} cores\n{versions}", _targets(records)
    parts = [caption]
    if gains:
        parts.append(f"## Kernels: times faster than NumPy or SciPy, one thread / all\n\n{_kernel_table(gains)}")
    parts += [
        f"## {name}\n\n{_contest_table([*entries.values()])}"
        for name, entries in contests.items()
        if not name.startswith("kernel")
    ]
    parts.append(f"## Targets\n\n{markdown_table(['ratio', 'measured', 'target', ''], targets)}")
    summary = {"machine": machine, "records": [record._asdict() for record in records], "targets": targets}
    (RESULTS / "bench.json").write_text(json.dumps(summary, indent=1))
    (RESULTS / "bench.md").write_text("\n\n".join(parts) + "\n", encoding="utf-8")
    _plot(contests, gains, caption)
    return "\n\n".join([*parts, f"Saved in {RESULTS}: bench.md, bench.json and bench-*.png"])
