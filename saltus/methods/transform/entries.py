"""The entries of the transform methods."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from saltus.claims.claim import Claim
from saltus.contracts import methods as contract
from saltus.methods.deterministic import DeterministicMethod, Solver
from saltus.methods.forwards import Solution
from saltus.methods.method import INVERTIBLE, Need
from saltus.methods.problem import Problem, World

if TYPE_CHECKING:
    from saltus.methods.transform.fourier import FourierSolver


def _has_transform(claim: Claim) -> bool:
    return claim.has_transform and (not claim.continuously_monitored or claim.limit_order is not None)


class Fourier(DeterministicMethod[contract.Fourier]):
    default = contract.Fourier()
    why = "One integral gives the price and every Greek to near machine precision."
    claim_needs = (
        Need(
            "options on one price, on ratios or on a geometric mean, or an uncapped variance, "
            "with no cash dividend after a date that it reads",
            _has_transform,
        ),
    )
    model_needs = (INVERTIBLE,)

    def solver(self, problems: Sequence[Problem]) -> "FourierSolver":
        from saltus.methods.transform.fourier import FourierSolver

        return FourierSolver(problems)

    def prices_in_worlds(self, problems: Sequence[Problem], worlds: Sequence[World]) -> Solution:
        from saltus.methods.transform.fourier import prices_in_worlds

        return prices_in_worlds(problems, worlds)


class _NothingToSolve(Solver):
    def solve(self, problem: Problem) -> Solution:
        zeros = np.zeros(len(problem.outputs))
        return Solution(zeros, zeros)


class ClosedForm(DeterministicMethod[contract.ClosedForm]):
    """Serves a trade that is only cash flows, whichever method was named. So it stands outside the registry."""

    default = contract.ClosedForm()

    def solver(self, problems: Sequence[Problem]) -> Solver:
        return _NothingToSolve()


FOURIER = Fourier()
CLOSED_FORM = ClosedForm()
