"""Claims whose value needs no paths and no grid."""

from dataclasses import replace

from saltus.methods.fourier import fourier
from saltus.methods.pricing import linear_part
from saltus.methods.strikes import in_any_market
from saltus.numerics.arrays import Array
from saltus.planning.problem import Problem
from saltus.products.base import Claim, Linear, Trade
from saltus.products.controls import Basket
from saltus.products.vanilla import Vanilla


def known_value(problem: Problem, control: Claim) -> tuple[Array, Array]:
    """Its outputs, and their errors."""
    if isinstance(control, Basket):
        return linear_part(replace(problem, trade=Trade(linear=Linear(0.0, control.times, control.units))))
    if isinstance(control, Vanilla) and not control.scaling.any() and not problem.greeks:
        value, error = in_any_market(problem.model, control, problem.market.log_forward(control.times))
        scale = control.cash_at_stake + control.units_at_stake * problem.market.spot
        if error[0] < 1e-4 * min(problem.tolerances.get("price", 1.0), 1e-4 * scale):
            return value, error
    return fourier(replace(problem, trade=Trade(control)))
