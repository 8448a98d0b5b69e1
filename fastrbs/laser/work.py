"""The work of one call: its limit, and the progress bar that shows once the call has run for a few seconds."""

from contextlib import ExitStack
from typing import Any

from fastrbs.errors import LimitError
from fastrbs.kernels.runtime.compilation import working_time
from fastrbs.laser.laser import DEFAULT_ACCURACY
from fastrbs.progress import progress_bar

_MOST_WORK = 3e9  # round trips of one field times its grid points, at the default accuracy: about a minute
LEAST_TRIPS = 40  # of each field, for which there must be room before a level is begun
MOST_LEVELS = 6  # the last has about forty times the points of the first
_QUIET_SECONDS = 2.0  # without the time spent compiling, which has a notice of its own


class Work(ExitStack):
    """As a context manager, counts round trips times grid points. More beams or a finer accuracy raise the limit."""

    def __init__(self, accuracy: float, progress: bool = False, beams: int = 1) -> None:
        super().__init__()
        self._limit, self._done = beams * _MOST_WORK * max(DEFAULT_ACCURACY / accuracy, 1), 0.0
        self._shown_from = working_time() + _QUIET_SECONDS if progress else None
        self._bar: Any = None

    def add(self, points: float) -> None:
        """Count work that has been done."""
        self._done += points
        if self._bar is None and self._shown_from is not None and working_time() > self._shown_from:
            self._bar = self.enter_context(progress_bar(100, "%", wanted=True))
            self._bar.delay = 0  # the quiet time has passed already
            # Most calls end long before the limit, so an estimate of the time that is left would mislead.
            self._bar.bar_format = "lase has used {n}% of its limit on work |{bar}| {elapsed}"
        if self._bar is not None:
            self._bar.update(min(int(100 * self._done / self._limit), 100) - self._bar.n)
            self._bar.miniters = 0  # the elapsed time is worth showing even while the percentage stands still

    def allows(self, points: float) -> bool:
        """Whether so much more work stays within the limit."""
        return self._done + points <= self._limit

    def require(self, points: float, what: str) -> None:
        """Refuse work that would pass the limit."""
        if not self.allows(points):
            raise LimitError(
                f"{what} would take {(self._done + points) / self._limit:.2g} times the work that one call may do; "
                "use a smaller radius, a longer focal length, a longer distance or a larger pump_radius"
            )
