"""An end's matrix over its whole field of view, at as many nodes as a spline needs."""

import math

import numpy as np

from fastrbs.cavity.planned.hardware import gates_of, layout_at
from fastrbs.cavity.planned.reflections import EndJob, Reflection, end_extent, largest_effect, reflection_at
from fastrbs.cavity.planned.splines import applied, cubic_fit, middles
from fastrbs.kernels.jit import Array
from fastrbs.kernels.threads import share, workers_for

_FIRST_NODES, _MOST_NODES = 17, 97
_FINEST_CELL = 1 / 400  # of the field of view; what is left in such a cell is the noise of the grids
_STEEPEST_SINE = 0.9  # beyond it the grids grow without bound
_INSIDE = 1 - 1e-5  # of the field of view, at the last node; the very edge is dark
# Shares of the accuracy, for a cell's misfit on the worst field. Near the axis that field hugs the rim, as modes seldom
# do. Near the edge of the view it is the mode itself.
_MISFIT_ON_AXIS, _MISFIT_AT_EDGE = 4.0, 0.4
_POINTS_PER_THREAD = 4000  # of the coarsest grid; on smaller ones threads only wait for Python's lock


def tabulate_end(job: EndJob) -> Reflection:
    """The end at rising sines. Each cell between two of them is halved until the spline fits."""
    widest = min(gates_of(job.hardware)[job.side].largest_sine * _INSIDE, _STEEPEST_SINE)
    # The nodes crowd towards the edge of the field of view, where opposite rims close in and their fringes meet.
    nodes = _reflections(job, widest * np.sin(np.linspace(0, math.pi / 2, _FIRST_NODES)))
    while True:
        end = Reflection(*map(np.array, zip(*sorted(nodes, key=lambda node: float(node.sine)), strict=True)))
        halves = middles(end.sine)
        allowed = job.accuracy * np.interp(halves, (0, widest), (_MISFIT_ON_AXIS, _MISFIT_AT_EDGE))
        excess = largest_effect(applied(cubic_fit(end.sine).misfits, end.matrix), job.functions.strengths) / allowed
        excess[np.diff(end.sine) < _FINEST_CELL * widest] = 0
        worst = np.argsort(-excess)[: _MOST_NODES - len(nodes)]
        # A cell's misfit spreads to its neighbours, so those are judged again after the worst are halved.
        rough = worst[excess[worst] > max(1, excess.max() / 4)]
        if not rough.size:
            return end
        nodes += _reflections(job, halves[rough])


def _reflections(job: EndJob, sines: Array) -> list[Reflection]:
    """In any order."""
    found: list[Reflection] = []

    def reflect(worker: int, start: int, stop: int) -> None:
        found.extend([reflection_at(job, sine) for sine in sines[start:stop].tolist()])

    coarsest = end_extent(job, layout_at(job.hardware, job.span.shortest), level=0)
    share(reflect, len(sines), workers_for(coarsest.size**2, _POINTS_PER_THREAD))
    return found
