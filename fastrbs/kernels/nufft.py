"""FINUFFT plans, in this package's axis order."""

import numpy as np

from fastrbs.kernels.jit import Array
from fastrbs.kernels.threads import workers_for


class NonuniformTransform:
    """Between a grid [y, x], centred at index n // 2, and points (``u``, ``v``) in cycles per grid step.

    With ``to_grid`` it sums the points' waves exp(+2πi (u x + v y)) on the grid (type 1). Otherwise it sums the grid
    against exp(-2πi (u x + v y)) at each point (type 2).
    """

    def __init__(
        self, shape: tuple[int, int], u: Array, v: Array, dtype: np.dtype, tolerance: float, to_grid: bool
    ) -> None:
        import finufft

        real = np.finfo(dtype).dtype
        # Rounding the points limits what a plan can reach, and asking for more is an error.
        tolerance = max(tolerance, 2 * float(np.finfo(real).eps) * max(*shape, 64))
        self._plan = finufft.Plan(
            1 if to_grid else 2,
            shape,
            eps=tolerance,
            isign=1 if to_grid else -1,
            dtype=np.dtype(dtype).name,
            nthreads=workers_for(shape[0] * shape[1]),
        )
        self._points = [(2 * np.pi * axis).astype(real).ravel() for axis in (v, u)]  # the plan keeps only pointers
        self._plan.setpts(*self._points)

    def __call__(self, out: Array, source: Array) -> None:
        """The points' side is a flat array."""
        self._plan.execute(source, out=out)
