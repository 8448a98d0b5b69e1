"""The photovoltaic panel's single-diode circuit."""

import numpy as np

from fastrbs.kernels.jit import Array


def load_current(
    photocurrent: Array, saturation_current: Array, thermal_voltage: Array, resistance: Array, shunt_resistance: Array
) -> Array:
    """Amperes through ``resistance``, the load and series resistances together.

    ``thermal_voltage`` is n_s n k T / q. Wright's omega solves the circuit without forming the diode's exponential,
    which overflows at a few kilowatts.
    """
    from scipy.special import wrightomega

    ohmic = thermal_voltage * (1 / resistance + 1 / shunt_resistance)
    diode, driven = saturation_current / ohmic, photocurrent / ohmic
    omega = wrightomega(np.log(diode) + diode + driven)
    # The diode's voltage, in thermal voltages, has two forms; each cancels badly where the other is used.
    voltage = np.where(omega > 1, np.log(np.maximum(omega, 1) / diode), driven + diode - omega)
    return np.where(photocurrent > 0, np.maximum(voltage, 0), 0) * thermal_voltage / resistance
