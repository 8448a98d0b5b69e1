"""Draw the manual's pictures into docs/figures. All but the geometry come from the pages' own snippets."""

import argparse
import contextlib
import shutil
import sys
import tempfile
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from benchmarks.machine import ROOT
from docs.builder.snippets import run_snippets

FOLDER = ROOT / "docs" / "figures"


def draw_geometry() -> Figure:
    """Both cat's eyes in the x-z plane, not to scale."""
    figure = Figure((10, 3.6), layout="constrained")
    ax, pupil, tilt = figure.subplots(), np.array([6.0, 1.3]), 0.42
    beam = pupil / np.linalg.norm(pupil)

    def part(center, axis, half, name, colour, side=1):
        across = np.array([-axis[1], axis[0]])
        ax.plot(*np.transpose([center - half * across, center + half * across]), color=colour, linewidth=4)
        ax.annotate(name, center + side * (half + 0.16) * across, ha="center", va="center")

    def arrow(start, end, text, offset, style="->"):
        ax.annotate("", end, start, arrowprops={"arrowstyle": style, "shrinkA": 0, "shrinkB": 0})
        ax.annotate(text, (np.add(start, end)) / 2 + offset, ha="center", va="center")

    for center, axis, way, number in (
        (np.zeros(2), np.array([-1.0, 0]), -beam, 1),
        (pupil, np.array([np.cos(tilt), np.sin(tilt)]), beam, 2),
    ):
        side = 2 * number - 3
        part(center + axis, axis, 0.6, f"L{number}", "tab:blue", side)
        part(center + 2 * axis, axis, 0.6, f"M{number}", "0.3", side)
        ax.plot(*np.transpose([center - 0.6 * axis, center + 2.2 * axis]), "k-.", linewidth=0.6)
        hit = center + way / (way @ axis)  # a ray through the pupil leaves the lens parallel to the axis
        ax.plot(*np.transpose([center, hit, hit + axis]), color="tab:red")
        below = side * 0.85 * np.array([axis[1], -axis[0]])
        for step, name in enumerate("fl"):
            arrow(center + step * axis + below, center + (step + 1) * axis + below, name, 0.18 * below, "<->")
    part(np.zeros(2), (1, 0), 0.55, "gain medium", "tab:green")
    ax.plot(*np.transpose([(0, 0), pupil]), color="tab:red")
    arrow(0.42 * pupil, 0.55 * pupil, "beam", (-0.2, 0.25))
    arrow((0, 0), (2.2, 0), "z", (1.25, 0))
    arrow((-2.7, 0), (-2.7, 1.2), "x", (0, 0.75))
    ax.plot(*pupil, "ko")
    ax.annotate("pupil, which the pose places", pupil + np.array([-0.1, 0.2]), ha="right")
    ax.plot([pupil[0], pupil[0] + 0.9], [pupil[1]] * 2, "k:", linewidth=0.8)
    ax.annotate("tilt_y", pupil + np.array([0.32, -0.2]), fontsize="small")
    ax.set(aspect="equal", xlim=(-3, 8.6), ylim=(-1.2, 3))
    ax.axis("off")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", default=[page.stem for page in sorted(FOLDER.parent.glob("*.md"))])
    matplotlib.use("Agg")
    draw_geometry().savefig(FOLDER / "geometry.png", dpi=90)
    broken = []
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for page in parser.parse_args().pages:
            broken += run_snippets(ROOT / "docs" / f"{page}.md", long=True)
        for picture in Path().glob("*.png"):
            shutil.copy(picture, FOLDER)
    sys.exit("\n".join(broken) or 0)


if __name__ == "__main__":
    main()
