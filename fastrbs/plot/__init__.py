"""Pictures of results. Each function draws on ``ax``, or on a new figure, and returns the Axes."""

from fastrbs.plot.convergence import convergence
from fastrbs.plot.coverage import coverage
from fastrbs.plot.cross_section import retroreflector
from fastrbs.plot.curve import curve
from fastrbs.plot.fields import intensity, phase
from fastrbs.plot.layout import scene
from fastrbs.plot.side_view import beam

__all__ = ["beam", "convergence", "coverage", "curve", "intensity", "phase", "retroreflector", "scene"]


def __dir__() -> list[str]:
    """The public names, which are all that tab completion should offer."""
    return list(__all__)
