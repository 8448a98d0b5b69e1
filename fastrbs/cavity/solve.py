"""``solve`` and ``modes``: the modes of least loss of a cavity."""

from fastrbs import checks
from fastrbs.cavity.distances import warn_if_out_of_reach
from fastrbs.cavity.mode import Mode
from fastrbs.cavity.options import Options
from fastrbs.cavity.solver import announced, find_modes
from fastrbs.checks.keywords import with_remedies
from fastrbs.scene.indices import warn_of_indices
from fastrbs.scene.link import Cavity

_MOST_MODES = 64
_REMEDIES = {
    "link": "its first argument is the cavity, so for a set-up from from_json, write solve(set_up['link'])",
    **dict.fromkeys(("pump_power", "output_reflectivity"), "it finds the passive mode; for watts, use lase"),
    "room": "write room.solve(link)",
}


@with_remedies(_REMEDIES)
def solve(
    cavity: Cavity,
    method: str = Options.method,
    solver: str = Options.solver,
    tol: float = Options.tol,
    accuracy: float = Options.accuracy,
    samples: int | None = None,
    hops: int | None = None,
    max_round_trips: int = Options.max_round_trips,
) -> Mode:
    """The mode of least loss of a ``Link`` or ``Resonator``.

    method: how the beam crosses the room. "direct" takes one step; "nufft", "cubic" and "linear" are the paper's
        sliding window with that spectral remap; "auto" takes the fastest that meets ``accuracy``.
    solver: "krylov", or the paper's plain "fox-li".
    tol: the field has reproduced itself when a round trip changes it by less than this share.
    accuracy: the error allowed in gamma. It sets the grids and the precision.
    samples: points across each end's grid, if you want to fix them; an odd number is rounded up.
    hops: hops of the sliding window each way, if you want to fix them.
    max_round_trips: when the solver gives up.

    A result that is unconverged, or whose error exceeds ``accuracy``, comes with a warning.
    """
    options = Options(method, solver, tol, accuracy, samples, hops, max_round_trips)
    warn_if_out_of_reach(cavity)
    warn_of_indices(cavity)
    return announced(*find_modes(cavity, options, 1))[0]


def modes(
    cavity: Cavity,
    count: int = 3,
    method: str = Options.method,
    tol: float = Options.tol,
    accuracy: float = Options.accuracy,
    samples: int | None = None,
    hops: int | None = None,
    max_round_trips: int = Options.max_round_trips,
) -> list[Mode]:
    """The ``count`` leading modes, by falling gamma. A degenerate mode is listed as often as it occurs.

    The other arguments are those of ``solve``.
    """
    if checks.count("count", count) > _MOST_MODES:
        raise ValueError(f"count must be at most {_MOST_MODES}, not {count}")
    options = Options(method, "krylov", tol, accuracy, samples, hops, max_round_trips)
    warn_if_out_of_reach(cavity)
    warn_of_indices(cavity)
    return announced(*find_modes(cavity, options, int(count)))
