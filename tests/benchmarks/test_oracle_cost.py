"""The oracle's own cost is the difference between the two cases, per 1,000 evals."""

import numpy as np
import pytest

from nsobench import problems
from nsobench.solvers import Oracle

EVALS = 1000


@pytest.fixture
def descent():
    """A problem with n = 10, and points at which every eval adds a row to the trace."""
    problem = problems.get("maxq@10")
    return problem, [t * problem.x0 for t in np.linspace(1, 0.5, EVALS)]


@pytest.mark.benchmark(group="1,000 evals at n = 10")
def test_the_problem_alone(benchmark, descent):
    problem, points = descent
    evaluate = problem.structure.value_and_subgradient
    assert benchmark(lambda: [evaluate(x) for x in points])[-1][0] == 25


@pytest.mark.benchmark(group="1,000 evals at n = 10")
def test_through_the_oracle(benchmark, descent):
    problem, points = descent

    def run():
        evaluate = Oracle(problem, EVALS).value_and_subgradient
        return [evaluate(x) for x in points]

    assert benchmark(run)[-1][0] == 25
