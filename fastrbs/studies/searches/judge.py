"""How good a trial design is."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from fastrbs.power.settings import LASER_SETTINGS, POWER_UNITS
from fastrbs.studies.searches.search import UNPUMPED, Outcome, Search, Values
from fastrbs.units import exactly

Design = Sequence[float]
DARK, REFUSED = -1.0, -2.0  # the two lowest scores


@dataclass(frozen=True)
class Judge:
    """Scores designs, each a value for every one of the ``names``. Higher is better.

    A design that lases at every pose scores its worst result. One that does not scores from 0 down to ``DARK`` by how
    far its poses are from threshold, which leads a search out of the dark.

    insisted: the names whose bounds the user has insisted on.
    tally: is told how many designs have been scored.
    """

    search: Search
    names: Sequence[str]
    insisted: Collection[str]
    objective: str
    tally: Callable[[int], object]

    @property
    def noise(self) -> float:
        """The share by which scores can be wrong."""
        return self.search.problem.accuracy

    @property
    def _measure(self) -> str:
        """Under a fixed panel the most output is the best for every objective, and does not flatten as they do."""
        panel_varies = any(name in POWER_UNITS and name not in LASER_SETTINGS for name in self.names)
        return self.objective if panel_varies else "output_power"

    def values(self, design: Design) -> dict[str, float]:
        """A design by name."""
        pairs = zip(self.names, map(float, design), strict=True)
        return {name: exactly(value) if name in self.insisted else value for name, value in pairs}

    def worst(self, values: Values) -> Outcome:
        """The results at the pose that is worst for the objective."""
        if self.objective == "gamma":
            return min(self.search.outcomes(values), key=lambda outcome: outcome.gamma)
        return self.search.worst(values)

    def scores(self, designs: Iterable[Design]) -> list[float]:
        """The score of each design. Only those that lase at every pose need their steady states."""
        trials = [self.values(design) for design in designs]
        self.search.solve_ahead(values | UNPUMPED for values in trials)
        scores = [self._passive_score(values) for values in trials]
        lasing = [index for index, score in enumerate(scores) if score == 0 and self.objective != "gamma"]
        self.search.solve_ahead(trials[index] for index in lasing)
        for index in lasing:
            scores[index] = self._lasing_score(trials[index])
        self.tally(len(trials))
        return scores

    def _passive_score(self, values: dict[str, float]) -> float:
        try:
            pump = self.search.settings(values)["pump_power"]
            outcomes = self.search.outcomes(values | UNPUMPED)
        except ValueError:
            return REFUSED
        gammas = [outcome.gamma for outcome in outcomes]
        if self.objective == "gamma":
            return min(gammas) or float(np.mean(gammas)) + DARK
        return float(np.mean([min(outcome.excess(pump), 0) for outcome in outcomes]))

    def _lasing_score(self, values: Values) -> float:
        try:
            return getattr(self.search.worst(values), self._measure)
        except ValueError:
            return REFUSED
