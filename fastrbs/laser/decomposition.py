"""Split marched light into eigenmodes of the loaded cavity, by dynamic mode decomposition.

Two sets of states, a fixed number of round trips apart, show what those trips do within the space that the states span
(Schmid, J. Fluid Mech. 656, 5, 2010; Tu and others, J. Comput. Dyn. 1, 391, 2014). This costs no further round trips.
"""

import math
from typing import NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.laser.loaded_trip import power_of
from fastrbs.laser.tuning import TUNING

# Shares of the power. Single precision blurs all light under the first, and the growth of a mode under the second.
_FAINTEST, _FAINTEST_MODE = 1e-6, 1e-5
_MOST_MODES = 40  # a larger eigenproblem would cost more than the round trips that it saves


class Component(NamedTuple):
    """A part of one beam's light, which grows or decays as a whole.

    fields, amplitudes: a single mode has one field, and an amplitude in each of the later states. The rest of the light
        has no amplitudes, and a field for each of those states.
    growth: the log of the factor by which a round trip multiplies its power.
    impurity: the share of its power that is not in its strongest coherent mode.
    """

    fields: Array
    amplitudes: Array | None
    growth: float
    impurity: float = 0.0

    def in_each_state(self) -> Array:
        """Its part of each of the later states. The parts of all the components add up to those states."""
        return self.fields if self.amplitudes is None else self.amplitudes[:, None] * self.fields

    def last(self, count: int) -> Array:
        """Fields that add up to its intensity in so many of the last states."""
        if self.amplitudes is None:
            return self.fields[-count:]
        return self.fields * float(np.linalg.norm(self.amplitudes[-count:]))


def decompose(earlier: Array, later: Array, trips: int) -> list[Component]:
    """The components of the ``later`` states, each of which is a row of ``earlier`` after so many round trips.

    All but the first are single modes. The first is the strongest mode together with all the light that could not be
    split, which is everything when hundreds of modes lase.
    """
    powers, mixes = np.linalg.eigh((earlier @ earlier.conj().T).astype(complex))  # the weakest first
    kept = np.flatnonzero(powers > _FAINTEST * powers.sum())[-_MOST_MODES:]
    lengths, mixes = np.sqrt(powers[kept]), mixes[:, kept]
    to_basis = (mixes / lengths).conj().T.astype(earlier.dtype)
    basis, images = to_basis @ earlier, to_basis @ later
    values, vectors = np.linalg.eig((basis.conj() @ images.T).astype(complex))
    inverse = np.linalg.pinv(vectors)

    amplitudes = ((mixes * lengths) @ inverse.T).astype(earlier.dtype)
    before, after = (vectors.T.astype(earlier.dtype) @ rows for rows in (basis, images))
    gains = np.sum(np.abs(after) ** 2, axis=1)
    trusted = np.abs(values) ** 2 > TUNING.least_purity * gains
    trusted &= np.linalg.norm(inverse, axis=1) < TUNING.most_condition
    earlier_powers = np.sum(np.abs(amplitudes) ** 2, axis=0)
    trusted &= earlier_powers > _FAINTEST_MODE * powers.sum()
    by_power = np.argsort(-gains * earlier_powers)
    weaker = by_power[trusted[by_power]][1:]

    rest_before = earlier - amplitudes[:, weaker] @ before[weaker]
    rest_after = later - amplitudes[:, weaker] @ after[weaker]
    rest_growth = math.log(power_of(rest_after) / power_of(rest_before)) / trips
    coherent = np.linalg.eigvalsh(rest_after @ rest_after.conj().T)
    modes = [Component(after[[index]], amplitudes[:, index], math.log(gains[index]) / trips) for index in weaker]
    return [Component(rest_after, None, rest_growth, impurity=float(1 - coherent[-1] / coherent.sum())), *modes]
