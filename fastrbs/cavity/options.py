"""How a cavity is to be solved."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from fastrbs import checks
from fastrbs.resources import require_count
from fastrbs.waves.remap import REMAPS


@dataclass(frozen=True)
class Options:
    """The checked arguments of ``solve``, which documents them."""

    method: str = "auto"
    solver: str = "krylov"
    tol: float = 1e-4
    accuracy: float = 1e-3
    samples: int | None = None
    hops: int | None = None
    max_round_trips: int = 20_000

    def __post_init__(self) -> None:
        checks.fields(
            self,
            method=partial(checks.choice, options=("auto", "direct", *REMAPS)),
            solver=partial(checks.choice, options=("krylov", "fox-li")),
            tol=partial(checks.within, low=1e-13, high=0.5),
            accuracy=partial(checks.within, low=1e-9, high=0.5),
            max_round_trips=checks.count,
        )
        if self.samples is not None:
            samples = checks.count("samples", self.samples, 16)
            object.__setattr__(self, "samples", samples + samples % 2)  # the flip by two transforms needs an even grid
        if self.hops is not None:
            checks.fields(self, hops=checks.count)
            require_count("hops", self.hops, "give fewer hops, or leave hops out")
            if self.method == "direct":
                raise ValueError("hops has no meaning for method='direct'; leave it out, or use method='nufft'")

    @property
    def dtype(self) -> np.dtype:
        """Single precision where its rounding, about 1e-6 in gamma, is negligible."""
        return np.dtype(np.complex64 if self.accuracy >= 1e-4 and self.tol >= 1e-5 else np.complex128)
