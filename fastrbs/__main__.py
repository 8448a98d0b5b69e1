"""The demo: solve the paper's 2 m link by way of a wall mirror, print its watts and save a picture of the beam."""

import argparse
import math
import time
from pathlib import Path
from typing import NamedTuple

import fastrbs as rbs
from fastrbs.errors import LimitError
from fastrbs.units import deg, exactly, mm, nm, um


class _Flag(NamedTuple):
    """A number on the command line. Its name ends in its unit, in which it is checked and complained of."""

    name: str
    default: float
    help: str
    low: float = -math.inf
    high: float = math.inf

    def read(self, text: str) -> float:
        """The checked value."""
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise argparse.ArgumentTypeError(f"it must be a finite number, not {text!r}")
        if not self.low <= value <= self.high:
            allowed = f"at least {self.low:g}" if math.isinf(self.high) else f"from {self.low:g} to {self.high:g}"
            unit = self.name.rpartition("-")[2].replace("w", "W").replace("u", "µ")
            raise argparse.ArgumentTypeError(f"it must be {allowed} {unit}, not {value:g}")
        return value


_FLAGS = [
    _Flag("--x-m", 0.0, "the receiver's offset towards the wall"),
    _Flag("--y-m", 0.0, "its offset along the wall"),
    _Flag("--z-m", 2.0, "its distance", low=1e-3),
    _Flag("--tilt-x-deg", 0.0, "its tilt about x"),
    _Flag("--tilt-y-deg", 0.0, "its tilt about y"),
    _Flag("--radius-mm", 2.0, "radius of both lenses and of the gain medium", low=0.01, high=250),
    _Flag("--focal-length-mm", 10.0, "focal length of both lenses", low=0.01, high=2000),
    _Flag("--defocus-um", 0.0, "how far both mirrors are behind the focus"),
    _Flag("--wavelength-nm", 1064.0, "wavelength", low=10, high=1e7),
    _Flag("--pump-w", 200.0, "pump power", low=0),
    _Flag("--wall-m", 0.1, "the wall mirror's x"),
]
_RESULTS = {"output_power": "W", "charging_power": "W", "rate": "bit/s/Hz", "threshold": "W of pump"}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m fastrbs", description=__doc__)
    for flag in _FLAGS:
        text = f"{flag.help} (default {flag.default:g})"
        parser.add_argument(flag.name, type=flag.read, default=flag.default, metavar="N", help=text)
    lenses = "the paper's lens, which has spherical aberration, or one that has none (default parabolic)"
    parser.add_argument("--lens", choices=("parabolic", "ideal"), default="parabolic", help=lenses)
    parser.add_argument("--no-wall", action="store_true", help="go directly, with no mirror")
    parser.add_argument("--picture", type=Path, default=Path("mode.png"), metavar="FILE", help="default mode.png")
    parser.add_argument("--version", action="version", version=rbs.__version__)
    return parser


def _link(given: argparse.Namespace) -> rbs.Link:
    focal_length, defocus = given.focal_length_mm * mm, given.defocus_um * um
    if abs(defocus) >= focal_length:
        raise ValueError(f"--defocus-um {given.defocus_um:g} must be within a focal length, ±{focal_length / um:g} µm")
    eye = rbs.CatsEye(given.radius_mm * mm, focal_length, lens=given.lens, defocus=defocus)
    tilt_x, tilt_y = exactly(given.tilt_x_deg * deg), exactly(given.tilt_y_deg * deg)
    pose = rbs.Pose(x=given.x_m, y=given.y_m, z=given.z_m, tilt_x=tilt_x, tilt_y=tilt_y)
    return rbs.Link(eye, eye, rbs.GainMedium(radius=eye.radius), pose, given.wavelength_nm * nm, _wall(given))


def _wall(given: argparse.Namespace) -> rbs.Reflector | None:
    if given.no_wall:
        return None
    if given.wall_m == 0:
        raise ValueError("--wall-m 0 puts the wall through the transmitter; move it, or use --no-wall")
    if given.x_m / given.wall_m >= 1:
        raise ValueError(f"--x-m {given.x_m:g} is on the far side of the wall; move it with --wall-m, or use --no-wall")
    return rbs.Reflector(point=(given.wall_m, 0, given.z_m / 2), normal=(-1, 0, 0))


def _report_mode(link: rbs.Link) -> rbs.Mode:
    rbs.solve(link)  # the first solve of a process loads or compiles the kernels
    started = time.perf_counter()
    mode = rbs.solve(link)
    seconds = time.perf_counter() - started
    print(f"\ngamma           {mode.gamma:.5f} ± {mode.error:.5f}")
    print(f"loss            {mode.loss:.2%} per round trip")
    print(f"solved in       {seconds * 1e3:.1f} ms, {mode.round_trips} round trips", flush=True)
    return mode


def _report_watts(link: rbs.Link, mode: rbs.Mode, pump_power: float) -> rbs.Beam | None:
    """Print the steady state's results beside the formula's. The former needs larger grids, which may not fit."""
    formula = rbs.power_budget(mode.gamma, link.gain, pump_power)
    try:
        beam = rbs.lase(link, pump_power)
    except LimitError as error:
        print(f"\nlase cannot solve this link: {_in_flags(error)}\n{formula}")
        return None
    print(f"\n{'':<15} {'lase':<20} the paper's formula, which assumes that the beam fills the gain medium")
    for name, unit in _RESULTS.items():
        true, assumed = (f"{getattr(result, name):.4g} {unit}" for result in (beam, formula))
        print(f"{name.replace('_', ' '):<15} {true:<20} {assumed}")
    if beam.reason:
        print(f"no beam         {beam.reason}")
    return beam


def _save_picture(mode: rbs.Mode, beam: rbs.Beam | None, path: Path) -> None:
    from matplotlib.figure import Figure

    light = beam if beam is not None and beam.output_power > 0 else mode
    figure = Figure(figsize=(13, 6.4), layout="constrained")
    panels = figure.subplot_mosaic("sss;ipm", height_ratios=(1, 1.5))
    rbs.plot.scene(beam or mode, ax=panels["s"]).set_title(f"γ = {mode.gamma:.4f}")
    rbs.plot.intensity(light, "gain", ax=panels["i"])
    rbs.plot.phase(mode, "gain", ax=panels["p"]).set_title("Phase of the mode of least loss")
    rbs.plot.intensity(light, "m1", ax=panels["m"])
    figure.savefig(path, dpi=90)


def _in_flags(error: Exception) -> str:
    """A message, with the remedy that it names as a flag."""
    return str(error).replace("the CatsEye lens='ideal'", "--lens ideal")


def main(arguments: list[str] | None = None) -> None:
    """Run the demo with these command-line arguments."""
    parser = _parser()
    given = parser.parse_args(arguments)
    try:
        link = _link(given)
        print(link, flush=True)
        mode = _report_mode(link)
        beam = _report_watts(link, mode, given.pump_w)
        picture = given.picture if given.picture.suffix else given.picture.with_suffix(".png")
        _save_picture(mode, beam, picture)
        print(f"\npicture         {picture}")
    except (ValueError, OSError) as error:
        parser.exit(2, f"{parser.prog}: error: {_in_flags(error)}\n")


if __name__ == "__main__":
    main()
