import sys

import pytest

from fastrbs.dynamics import passes
from fastrbs.dynamics.stepping import Stepper


@pytest.fixture
def one_pass(monkeypatch):
    """Leave out the coarse pass of ``transient``, which only gives the errors."""

    def only_the_second_pass(scenario, seed, *_):
        return [Stepper(scenario, passes.PASSES[1], (seed, 1), lambda *_: None).run()] * 2, []

    monkeypatch.setattr(sys.modules["fastrbs.dynamics.transient"], "passes_of", only_the_second_pass)
