"""The correlations of the members' log returns over a trade's life, which jumps and random variances move from those given."""

from itertools import combinations

import numpy as np

from saltus.contracts.results import Notice, PriceResult, listed
from saltus.market.correlations import as_matrix
from saltus.methods.core.problem import Problem
from saltus.methods.joint.paths import Paths
from saltus.methods.joint.steps import Steps
from saltus.numerics.arrays import Array
from saltus.numerics.random.streams import Stream

_BRANCH = 3
_MEASURED_PATHS = 2**12  # the noise of a correlation is then under 0.01
_DIFFERENT = 0.1
_DECIMALS = 9


def return_correlations(problem: Problem) -> Array:
    """Returns them in closed form, but for a stochastic variance's part, which is measured on paths."""
    paths = Paths.in_best_blocks(problem, Steps.of(problem, problem.claim.times[-1:]))
    first, *others = (motion.covariances() for motion in paths.motions)
    if first is None:
        stream, blocks = Stream(problem.goal.seed).branch(_BRANCH), range(-(-_MEASURED_PATHS // paths.lanes))
        first = np.cov(
            np.hstack([paths.moved(paths.motions[:1], paths.draw(stream, each)[:1]).moves.sum(0) for each in blocks])
        )
    covariances = first + sum(each for each in others if each is not None)
    deviations = np.sqrt(np.diag(covariances))
    correlations: Array = np.clip(covariances / np.outer(deviations, deviations), -1, 1).round(_DECIMALS)
    return correlations


def with_return_correlations(result: PriceResult, problem: Problem, found: Array) -> PriceResult:
    """Returns a result with them among its diagnostics, and a warning if any is far from what was given."""
    names = list(problem.world.underlyings)
    assert problem.world.dependence
    given = problem.world.dependence.correlations
    far = [
        f"{a} and {b} have {found[i, j]:.2f}, not {given[i, j]:.2f}"
        for (i, a), (j, b) in combinations(enumerate(names), 2)
        if abs(found[i, j] - given[i, j]) > _DIFFERENT
    ]
    message = "The correlations are those of the Brownian motions, and under these models the log returns have others"
    warnings = [Notice(code="correlation_differs", message=f"{message}: {listed(far, '; ')}.")] * bool(far)
    changes = {"diagnostics": result.diagnostics | {"return_correlations": as_matrix(found, names)}}
    return result.model_copy(update=changes | {"warnings": result.warnings + warnings})
