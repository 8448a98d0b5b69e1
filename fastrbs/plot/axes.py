"""What all pictures share."""

from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar

from fastrbs import checks


def given_or_new(ax: Axes | None) -> Axes:
    """The caller's Axes, or those of a new figure."""
    if ax is not None:
        return checks.instance("ax", ax, Axes)
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def add_scale(ax: Axes, image: ScalarMappable, label: str) -> Colorbar:
    """A colour bar as tall as the Axes."""
    return ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.045, 1)), label=label)
