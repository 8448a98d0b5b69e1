"""The demo: solve the paper's 2 m link by way of a wall mirror, print the results and save a picture of the mode."""

import argparse
import time
from pathlib import Path

import fastrbs as rbs
from fastrbs import checks
from fastrbs.units import deg, mm, nm

# Flag, default, help.
_NUMBERS = [
    ("--x-m", 0.0, "the receiver's offset towards the wall"),
    ("--y-m", 0.0, "its offset along the wall"),
    ("--z-m", 2.0, "its distance"),
    ("--tilt-x-deg", 0.0, "its tilt about x"),
    ("--tilt-y-deg", 0.0, "its tilt about y"),
    ("--radius-mm", 2.0, "radius of both lenses and of the gain medium"),
    ("--focal-length-mm", 10.0, "focal length of both lenses"),
    ("--wavelength-nm", 1064.0, "wavelength"),
    ("--pump-w", 200.0, "pump power"),
    ("--wall-m", 0.1, "the wall mirror's x"),
]


def _positive(text: str) -> float:
    try:
        return checks.positive("it", float(text))
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m fastrbs", description=__doc__)
    for flag, default, text in _NUMBERS:
        kind = _positive if flag.endswith(("-mm", "-nm", "z-m")) else float
        parser.add_argument(flag, type=kind, default=default, metavar="N", help=f"{text} (default {default:g})")
    parser.add_argument("--no-wall", action="store_true", help="go directly, with no mirror")
    parser.add_argument("--picture", type=Path, default=Path("mode.png"), metavar="FILE", help="default mode.png")
    parser.add_argument("--version", action="version", version=rbs.__version__)
    return parser


def _link(given: argparse.Namespace) -> rbs.Link:
    eye = rbs.CatsEye(radius=given.radius_mm * mm, focal_length=given.focal_length_mm * mm)
    pose = rbs.Pose(x=given.x_m, y=given.y_m, z=given.z_m, tilt_x=given.tilt_x_deg * deg, tilt_y=given.tilt_y_deg * deg)
    wall = None if given.no_wall else rbs.Reflector(point=(given.wall_m, 0, given.z_m / 2), normal=(-1, 0, 0))
    if wall is not None and given.x_m * given.wall_m >= given.wall_m**2:
        raise ValueError(f"--x-m {given.x_m:g} is on the far side of the wall; move it with --wall-m, or use --no-wall")
    return rbs.Link(eye, eye, rbs.GainMedium(radius=eye.radius), pose, given.wavelength_nm * nm, wall)


def _save_picture(mode: rbs.Mode, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(13, 6.4), layout="constrained")
    panels = figure.subplot_mosaic("sss;ipm", height_ratios=(1, 1.5))
    rbs.plot.scene(mode, ax=panels["s"]).set_title(f"γ = {mode.gamma:.4f}")
    rbs.plot.intensity(mode, "gain", ax=panels["i"])
    rbs.plot.phase(mode, "gain", ax=panels["p"])
    rbs.plot.intensity(mode, "m1", ax=panels["m"])
    figure.savefig(path, dpi=90)


def main(arguments: list[str] | None = None) -> None:
    """Run the demo with these command-line arguments."""
    parser = _parser()
    given = parser.parse_args(arguments)
    try:
        link = _link(given)
        rbs.power_budget(1, link.gain, given.pump_w)  # refuses a bad pump before any work
        print(link, flush=True)
        rbs.solve(link)  # the first solve of a process loads or compiles the kernels
        started = time.perf_counter()
        mode = rbs.solve(link)
        seconds = time.perf_counter() - started
        print(f"\ngamma           {mode.gamma:.5f} ± {mode.error:.5f}")
        print(f"loss            {mode.loss:.2%} per round trip" + " (outside the field of view)" * (mode.gamma == 0))
        print(rbs.power_budget(mode.gamma, link.gain, given.pump_w))
        print(f"solved in       {seconds * 1e3:.1f} ms, {mode.round_trips} round trips")
        picture = given.picture if given.picture.suffix else given.picture.with_suffix(".png")
        _save_picture(mode, picture)
        print(f"picture         {picture}")
    except (ValueError, OSError) as error:
        parser.exit(2, f"{parser.prog}: error: {error}\n")


if __name__ == "__main__":
    main()
