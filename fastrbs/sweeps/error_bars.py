"""The errors that follow from that of the output power. They are derived whenever a Dataset is built.

A store's file shows them too, but they are never read back, so they are no part of its format.
"""

from collections.abc import Mapping

import numpy as np

from fastrbs.arrays import Array
from fastrbs.power.power_budget import POWER_DEFAULTS, delivery_error
from fastrbs.sweeps.study import Study

# The variable that holds each result's error. Only a fit's prediction has the last.
ERROR_OF = {
    "gamma": "error",
    "output_power": "output_error",
    "charging_power": "charging_error",
    "rate": "rate_error",
    "threshold": "threshold_error",
}
_CHUNK = 2**14  # cells at a time, so that the budget's temporaries stay in the cache


def delivery_errors(study: Study, columns: Mapping[str, Array]) -> dict[str, Array]:
    """The errors of the charging power and of the rate in each cell, by the names of those two."""
    errors = {name: np.full(study.size, np.nan) for name in ("charging_power", "rate")}
    known = np.flatnonzero(np.isfinite(columns["output_error"]) & ~columns["failed"])
    for cells in np.split(known, range(_CHUNK, len(known), _CHUNK)):
        values = {
            name: value.item() if value.dtype.kind == "U" else value for name, value in study.at_cells(cells).items()
        }
        found = delivery_error(columns["output_power"][cells], columns["output_error"][cells], POWER_DEFAULTS | values)
        errors["charging_power"][cells], errors["rate"][cells] = found
    return errors
