"""The warning that most points of a large study go to the full solver, with the reason and the time to expect."""

import math

from fastrbs.batch.choosing import suits_grids
from fastrbs.batch.saturated import FINEST_ACCURACY
from fastrbs.errors import FastrbsWarning, warn
from fastrbs.resources import limits
from fastrbs.scene.link import Cavity, Link, is_round

FEWEST_FULL_SOLVES = 200  # that can take long enough for a warning; the progress bar tells of the others
TIMED_SOLVES = 5  # whose median tells how long the others will take
_LONG_WAIT = 120.0  # seconds


def is_mostly_slow(left: int, tried: int, total: int) -> bool:
    """Whether that is to be expected of ``total`` points, if so many are ``left`` of those that were ``tried``."""
    return 2 * left > tried >= min(total, FEWEST_FULL_SOLVES) and total * left / tried >= FEWEST_FULL_SOLVES


def why_slow(link: Cavity, was_tried: bool, output_accuracy: float | None) -> str:
    """The reason and the remedy. ``output_accuracy`` is None unless the saturated watts are wanted."""
    if not isinstance(link, Link):
        return "there is no faster way for a Resonator; use fewer points"
    if output_accuracy is not None and output_accuracy < FINEST_ACCURACY:
        return f"only lase reaches an accuracy under {FINEST_ACCURACY:g}; ask for accuracy=0.03"
    if was_tried and (suits_grids(link) or is_round(link)):
        return (
            "the faster ways do not reach the accuracy for them, which happens at a short range, with a very high "
            "loss, or where a stop or a small body cuts the beam; ask for less accuracy, or use fewer points"
        )
    return (
        "the beam touches the rims of the lenses, which only planned tables can hold, and those need centred parts and "
        "many poses of the same optics; use fewer points, or wider lenses"
    )


def warn_of_long_wait(share: float, total: int, seconds_each: float, reason: str, cores: int | None = None) -> None:
    """Warn if that share of the points would take long, at so many seconds each on one core."""
    seconds = share * total * seconds_each / (cores or limits.cores)
    if seconds > _LONG_WAIT:
        wait = f"{seconds / 3600:.2g} hours" if seconds > 5400 else f"{math.ceil(seconds / 60)} minutes"
        warn(
            f"about {share:.0%} of the {total:,} points go to the full solver, and will take about {wait}: {reason}",
            FastrbsWarning,
        )
