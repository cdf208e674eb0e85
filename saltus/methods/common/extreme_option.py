"""From an option on a continuous extreme to the whole claim that holds it."""

import numpy as np

from saltus.claims.forms import Extreme
from saltus.methods.common.forwards import Solution, linear_outputs
from saltus.methods.core.problem import Problem


def share_following_spot(problem: Problem, extreme: Extreme) -> float:
    """Returns 1 if the extreme starts from the spot wherever that is, 0 if its start is fixed, and ½ on the kink.

    A fixed start that equals the spot stays as the spot moves one way, and follows it the other way.
    """
    if extreme.follows_spot:
        return 1.0
    return 0.5 if extreme.start == problem.market.spot else 0.0


def rest_of_claim(problem: Problem, extreme: Extreme) -> Solution:
    """Returns the outputs of all that the claim pays besides its option."""
    rest = linear_outputs(extreme.rest, problem.payment_time, problem.market, problem.greeks)
    is_delta = np.array([False, *(greek.is_delta for greek in problem.greeks)])
    rest.values[is_delta] += extreme.side * share_following_spot(problem, extreme)
    return rest
