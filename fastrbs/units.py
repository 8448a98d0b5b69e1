"""Plain multipliers to SI units and radians: ``2 * mm``, ``3 * deg``."""

import math

__all__ = ["cm", "deg", "mm", "mrad", "nm", "um"]

cm = 1e-2
mm = 1e-3
um = 1e-6
nm = 1e-9
deg = math.pi / 180
mrad = 1e-3
