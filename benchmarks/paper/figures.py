"""Reproduce the figures and claims of Liu et al., "NLOS Transmission Analysis for Mobile SLIPT Using Resonant Beam"."""

import argparse
import csv
import timeit
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from tqdm import tqdm

import fastrbs as rbs
from benchmarks.machine import RESULTS
from fastrbs.kernels.runtime.blas import serial_blas
from fastrbs.optics.round_trip import RoundTrip
from fastrbs.units import deg, mm
from tests.reference.cases import paper_link

ANGLES = np.arange(0, 11.5, 0.5)  # degrees
METHODS = {"nufft": "o-", "cubic": "x--", "linear": "+:"}
SETTINGS = [(1, 1), (2, 2), (2, 1)]  # radius in mm, distance in m
HOPS = {1: 34, 2: 67}
# The paper's h, in mm. It names no second value at 2 m; 260 keeps the proportion of the two at 1 m.
OFFSETS = {1: (100, 130), 2: (200, 260)}


def solved(link: rbs.Link, **options) -> dict:
    """Gamma, and the time of one round trip with 128² points at each end."""
    mode = rbs.solve(link, **options)
    layout, resolution, state = rbs.solve(link, samples=128, **options)._solution
    with serial_blas():
        trip = RoundTrip(layout, resolution)
        seconds = min(timeit.repeat(lambda: trip(state.copy()), number=1, repeat=9))
    return {"gamma": round(mode.gamma, 5), "error": round(mode.error, 6), "round_trip_ms": round(seconds * 1e3, 3)}


def tilt_rows():
    for radius, z in SETTINGS:
        for method in METHODS:
            for angle in ANGLES:
                row = {"radius_mm": radius, "z_m": z, "method": method, "tilt_deg": angle}
                yield row | solved(paper_link(radius * mm, z, tilt_y=angle * deg), method=method)


def translation_rows():
    for z, hops in HOPS.items():
        for angle in ANGLES:
            row = {"z_m": z, "hops": hops, "translation_deg": angle}
            yield row | solved(paper_link(z=z, x=z * np.tan(angle * deg)), method="nufft", hops=hops)


def nlos_rows():
    for z, offsets in OFFSETS.items():
        for offset in offsets:
            # A mirror at h / 2 puts the receiver's image at h, which is what the paper's curves fit.
            wall = rbs.Reflector((offset * mm / 2, 0, z / 2), (-1, 0, 0))
            for axis in "xy":
                for angle in np.union1d(-ANGLES, ANGLES) + 0.0:
                    link = replace(paper_link(z=z, **{f"tilt_{axis}": angle * deg}), reflector=wall)
                    gamma = rbs.solve(link).gamma
                    budget = rbs.power_budget(gamma, link.gain)
                    results = {
                        "gamma": gamma,
                        "charging_power_w": budget.charging_power,
                        "rate_bit_per_s_hz": budget.rate,
                    }
                    row = {"z_m": z, "h_mm": offset, "axis": axis, "tilt_deg": angle}
                    yield row | {name: round(value, 4) for name, value in results.items()}


def line(ax, rows, x, y, style, label, **chosen):
    kept = [row for row in rows if chosen.items() <= row.items()]
    ax.plot([row[x] for row in kept], [row[y] for row in kept], style, label=label, markersize=4, fillstyle="none")
    ax.grid(alpha=0.3)


def draw_tilt(rows) -> Figure:
    figure = Figure((11, 5.6), layout="constrained")
    for (top, bottom), (radius, z) in zip(figure.subplots(2, 3, sharex=True, sharey="row").T, SETTINGS, strict=True):
        for method, style in METHODS.items():
            for ax, name in ((top, "gamma"), (bottom, "round_trip_ms")):
                line(ax, rows, "tilt_deg", name, style, method, radius_mm=radius, z_m=z, method=method)
        top.set(title=f"r = {radius} mm, {z} m", ylabel="γ")
        bottom.set(xlabel="tilt (degrees)", ylabel="round trip (ms)")
    top.legend()
    bottom.set_ylim(bottom=0)
    return figure


def draw_translation(rows) -> Figure:
    figure = Figure((9, 3.4), layout="constrained")
    for ax, name, label in zip(
        figure.subplots(1, 2), ("gamma", "round_trip_ms"), ("γ", "round trip (ms)"), strict=True
    ):
        for z, hops in HOPS.items():
            line(ax, rows, "translation_deg", name, "o-", f"{z} m, {hops} hops", z_m=z)
        ax.set(xlabel="translation angle (degrees)", ylabel=label, ylim=(0, None))
        ax.legend()
    return figure


def draw_nlos(rows) -> Figure:
    figure = Figure((10, 6.2), layout="constrained")
    for (top, bottom), z in zip(figure.subplots(2, 2, sharex=True, sharey="row").T, OFFSETS, strict=True):
        for colour, offset in enumerate(OFFSETS[z]):
            for axis, style in (("x", "-"), ("y", ":")):
                for ax, name in ((top, "charging_power_w"), (bottom, "rate_bit_per_s_hz")):
                    label = f"h = {offset} mm, about {axis}"
                    line(ax, rows, "tilt_deg", name, f"C{colour}{style}", label, z_m=z, h_mm=offset, axis=axis)
        top.set(title=f"r = 2 mm, {z} m", ylabel="charging power (W)\nby the paper's formula")
        bottom.set(xlabel="tilt (degrees)", ylabel="rate (bit/s/Hz)\nby the paper's formula")
        bottom.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2, fontsize="small")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--into", type=Path, default=RESULTS / "paper", help="the folder to write to")
    folder = parser.parse_args().into
    folder.mkdir(parents=True, exist_ok=True)
    count = len(ANGLES)
    for name, make, total, draw in (
        ("tilt", tilt_rows, 9 * count, draw_tilt),
        ("translation", translation_rows, 2 * count, draw_translation),
        ("nlos", nlos_rows, 8 * (2 * count - 1), draw_nlos),
    ):
        rows = list(tqdm(make(), desc=name, total=total, unit="point"))
        with (folder / f"paper-{name}.csv").open("w", newline="") as file:
            writer = csv.DictWriter(file, rows[0], lineterminator="\n")
            writer.writeheader()
            writer.writerows(rows)
        draw(rows).savefig(folder / f"paper-{name}.png", dpi=90)
    print(f"Figures and tables are in {folder}")


if __name__ == "__main__":
    main()
