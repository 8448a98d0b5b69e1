"""``trade_off``: how the charging power and the rate trade against each other."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastrbs.cavity.room import Room
from fastrbs.scene.link import Cavity
from fastrbs.scene.pose import Pose
from fastrbs.searches.search import Search
from fastrbs.sweeps.parameters import PARAMETERS, POSE, with_values, within
from fastrbs.sweeps.sweep import sweep

if TYPE_CHECKING:
    import xarray

_SWEEP_ONLY = ("executor", "store", "progress")


def trade_off(
    link: Cavity,
    splitting_factor: ArrayLike | None = None,
    *,
    poses: Sequence[Pose] | None = None,
    room: Room | None = None,
    **settings: Any,
) -> "xarray.Dataset":
    """Charging power and rate against the splitting factor, at the worst of ``poses``, as a ``sweep``.

    By default the factor runs from 0 to 1, densely near 0 where the rate rises steeply.

    poses: in place of the link's own. A keyword such as ``z=4`` is applied to each of them.
    room, settings: as in ``sweep``. The default formula assumes that the beam fills the gain medium;
        ``laser="saturated"`` uses the watts of ``lase``.
    """
    if splitting_factor is None:
        steep = np.geomspace(1e-7, 0.1, 60, endpoint=False)
        splitting_factor = np.concatenate([[0], steep, np.linspace(0.1, 1, 46)])
    if poses is not None:
        searched = {name: value for name, value in settings.items() if name not in _SWEEP_ONLY}
        worst = Search(link, [], poses, room, searched).worst({})
        link = with_values(link, {}, worst.pose)
        settings = {name: value for name, value in settings.items() if name not in within(PARAMETERS, POSE)}
    return sweep(link, room=room, splitting_factor=splitting_factor, **settings)
