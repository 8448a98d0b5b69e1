"""Pictures of results. Each function draws on ``ax``, or on a new figure, and returns the Axes."""

from fastrbs.plot.curves import curve
from fastrbs.plot.fields import convergence, intensity, phase
from fastrbs.plot.layout import scene
from fastrbs.plot.maps import coverage

__all__ = ["convergence", "coverage", "curve", "intensity", "phase", "scene"]
