"""From a cavity to its modes, and to the warnings that they call for."""

import cmath
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from fastrbs import checks
from fastrbs.cavity.finding import Task
from fastrbs.cavity.mode import History, Mode
from fastrbs.cavity.options import Options
from fastrbs.cavity.refinement import FoundModes, refine_grids
from fastrbs.cavity.replay import Solution
from fastrbs.errors import ConvergenceWarning, FastrbsWarning, LimitError, SamplingWarning, warn
from fastrbs.kernels.runtime.blas import serial_blas
from fastrbs.optics.channels.direct import can_cross, model_error
from fastrbs.optics.ends.cats_eye import spherical_aberration
from fastrbs.optics.gaussian import contained_gaussian, reach_of_modes, within_the_modes
from fastrbs.optics.geometry.darkness import Darkness
from fastrbs.optics.layout import Layout, lay_out
from fastrbs.scene.link import Cavity, Link, Resonator
from fastrbs.scene.parts import CatsEye
from fastrbs.scene.scenery import obstacle_names

_MODEL_SHARE = 0.3  # of the accuracy, that the one-step channel's dropped terms may take
_STRONG_ABERRATION = 100.0  # rad at the rim; beyond it the aberration, not the aperture, sizes the grid
_SWAPPED = "a cat's eye's radius is not under its focal_length; are they swapped?"
Notice = tuple[str, type[FastrbsWarning]]


def announced(found: list[Mode], notices: list[Notice]) -> list[Mode]:
    """The modes, once their warnings are given."""
    for message, category in notices:
        warn(message, category)
    return found


def find_modes(cavity: Cavity, options: Options, count: int) -> tuple[list[Mode], list[Notice]]:
    """The modes, and the warnings that they call for."""
    checks.instance("cavity", cavity, Link, Resonator)
    if isinstance(cavity, Link):
        _refuse_swapped_sizes(cavity)
    beam_radii = reach_of_modes(count, options.accuracy) if isinstance(cavity, Resonator) else None
    layout = lay_out(cavity, accuracy=options.accuracy, lossless=True, beam_radii=beam_radii)
    if isinstance(layout, Darkness):
        assert isinstance(cavity, Link)
        reason = layout.words(obstacle_names(cavity.obstacles))
        return [dark_mode(cavity, _path_of(cavity), layout, reason)] * count, []
    gaussian = contained_gaussian(layout)
    if gaussian and isinstance(cavity, Resonator):
        layout = within_the_modes(layout, gaussian, count, options.accuracy)
    task = Task(layout, options, _choose_method(layout, options), count, gaussian)
    with serial_blas(), _with_likely_causes(cavity):
        outcome = refine_grids(task)
        if options.method == "auto" and _too_rough(outcome, options):
            outcome = refine_grids(task._replace(method="nufft"))
    found = [_mode(cavity, layout, outcome, rank, options.solver) for rank in range(len(outcome.gammas))]
    return found, _notices(found, outcome, options)


def _refuse_swapped_sizes(link: Link) -> None:
    """A parabolic lens cannot focus the rays beyond its focal length, so a beam that fills such a lens is a slip."""
    for eye, optics in (link.transmitter, link.transmitter_optics), (link.receiver, link.receiver_optics):
        if optics or not isinstance(eye, CatsEye):
            continue
        if eye.lens == "parabolic" and eye.focal_length <= eye.radius <= link.gain.radius:
            raise LimitError(f"{_SWAPPED} For a corrected lens that is so wide, give the CatsEye lens='ideal'")


def _path_of(cavity: Cavity) -> str:
    return "reflector" if isinstance(cavity, Link) and cavity.reflector is not None else "direct"


def _too_rough(outcome: FoundModes, options: Options) -> bool:
    return outcome.dropped_terms > _MODEL_SHARE * options.accuracy


def _mode(cavity: Cavity, layout: Layout, outcome: FoundModes, rank: int, solver: str) -> Mode:
    estimate, index = outcome.estimate, outcome.indices[rank]
    resolution, progress = estimate.trip.resolution, estimate.progress
    round_trips, gammas, residuals = zip(*progress.history, strict=True)
    kept = layout.reflectance * layout.air * layout.glass
    gamma = float(outcome.gammas[rank]) * kept
    return Mode(
        cavity=cavity,
        gamma=gamma,
        eigenvalue=cmath.rect(gamma, cmath.phase(estimate.values[index])),
        error=float(outcome.errors[rank]) * kept,
        round_trips=progress.round_trips,
        residual=progress.residual,
        converged=progress.converged,
        history=History(round_trips=np.array(round_trips), gamma=np.array(gammas), residual=np.array(residuals)),
        method=resolution.method,
        samples=resolution.samples,
        hops=estimate.trip.channel.hops,
        path=_path_of(cavity),
        solver=solver,
        _solution=Solution(outcome.layout, resolution, estimate.states[index].copy()),
    )


def _notices(found: list[Mode], outcome: FoundModes, options: Options) -> list[Notice]:
    """A warning if the modes are unconverged or less exact than was asked, with its remedy."""
    progress = outcome.estimate.progress
    if not progress.converged:
        gave_up_early = progress.round_trips < options.max_round_trips // 2
        remedy = "raise max_round_trips"
        if options.solver == "fox-li":
            remedy = f"use solver='krylov' or {remedy}"
        elif gave_up_early and outcome.gammas.min() > 1 - options.accuracy:
            remedy = "many modes are all but lossless, and the field is a mixture of them; raise tol to accept that"
        message = f"the mode did not converge in {progress.round_trips} round trips (residual {progress.residual:.2g})"
        return [(f"{message}; {remedy}", ConvergenceWarning)]
    error = max(mode.error for mode in found)
    if error <= options.accuracy:
        return []
    remedy = outcome.remedy or "lower tol"
    if _too_rough(outcome, options):
        remedy = "method='direct' is too rough for this link; use method='auto'"
    return [(f"gamma is uncertain by {error:.2g}, more than accuracy={options.accuracy:g}: {remedy}", SamplingWarning)]


def dark_mode(cavity: Cavity, path: str, darkness: Darkness, reason: str) -> Mode:
    """The answer when no light returns."""
    return Mode(
        cavity=cavity,
        gamma=0.0,
        error=0.0,
        round_trips=0,
        residual=0.0,
        converged=True,
        history=History(round_trips=np.zeros(0, int), gamma=np.zeros(0), residual=np.zeros(0)),
        method="none",
        samples=0,
        hops=0,
        path=path,
        reason=reason,
        _darkness=darkness,
    )


@contextmanager
def _with_likely_causes(cavity: Cavity) -> Iterator[None]:
    """Add to a refusal what in the retroreflectors may have made the problem so large."""
    try:
        yield
    except LimitError as error:
        ends = (cavity.transmitter, cavity.receiver) if isinstance(cavity, Link) else ()
        eyes = [end for end in ends if isinstance(end, CatsEye)]
        if any(eye.radius >= eye.focal_length for eye in eyes):
            raise LimitError(f"{_SWAPPED} {error}") from None
        aberration = max((spherical_aberration(eye, cavity.wavelength) for eye in eyes), default=0.0)
        if aberration > _STRONG_ABERRATION:
            cause = f"the default lens has {aberration:,.0f} rad of spherical aberration at its rim"
            raise LimitError(f"{cause}; give the CatsEye lens='ideal' for a corrected one. As it is, {error}") from None
        if len(eyes) < len(ends):
            cause = "real lenses can be strongly aberrated across a wide beam or far off the axis"
            raise LimitError(f"{cause}; try a smaller gain medium or field angle. As it is, {error}") from None
        raise


def _choose_method(layout: Layout, options: Options) -> str:
    if options.method == "direct" and not can_cross(layout):
        raise ValueError(
            "method='direct' cannot carry the beam past an edge so near to an end or to another edge; "
            "use method='auto' or 'nufft'"
        )
    if options.method != "auto":
        return options.method
    # The one-step channel's error depends on gamma, so where in doubt it is tried first and judged after.
    hopeless = model_error(layout, 0.999) > _MODEL_SHARE * options.accuracy
    return "nufft" if options.hops is not None or hopeless else "direct"
