"""One underlying under a surface, as a basket of one."""

from dataclasses import replace

import numpy as np

from saltus.claims.level_claim import LevelClaim
from saltus.claims.unscaled import UnscaledClaim
from saltus.contracts.baskets import Basket
from saltus.market.correlations import Dependence
from saltus.market.greeks import Greek
from saltus.methods.core.problem import Problem


def _of_member(greek: Greek, name: str) -> Greek:
    second = greek.second and _of_member(greek.second, name)
    return replace(greek, factor=greek.factor._replace(underlying=name), second=second)


def as_basket(problem: Problem) -> Problem:
    """Returns the same problem, with outputs of the same names."""
    (name,), claim = problem.world.underlyings, problem.claim
    claim = claim.inner if isinstance(claim, UnscaledClaim) else claim
    basket = Basket.model_construct(take="sum", weights={name: 1.0}, initial={})
    on_level = LevelClaim(
        claim.times,
        claim,
        basket,
        problem.market.spot,
        problem.goal.notional,
        continuously_monitored=claim.continuously_monitored,
    )
    world = replace(problem.world, dependence=Dependence(np.ones((1, 1)), None))
    return replace(
        problem, claim=on_level, world=world, greeks=tuple(_of_member(each, name) for each in problem.greeks)
    )
