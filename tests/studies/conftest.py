import pytest

from fastrbs.studies.problem import Problem


@pytest.fixture
def solves(monkeypatch, limits):
    """Every link that is solved in full, all in this process."""
    seen, solve, limits.cores = [], Problem.solve, 1
    monkeypatch.setattr(Problem, "solve", lambda problem, link: seen.append(link) or solve(problem, link))
    return seen
