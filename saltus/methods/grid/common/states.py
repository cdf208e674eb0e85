"""A claim's events as arrays on an axis. Every grid that rolls a value back from date to date applies them so."""

from collections.abc import Hashable, Sequence

import numpy as np

from saltus.claims.events import ENDED, Events, Payout
from saltus.claims.forms import Running
from saltus.claims.linear import Linear
from saltus.claims.log_linear import LogLinearClaim
from saltus.methods.common.forwards import Solution, linear_outputs, sum_of
from saltus.methods.core.deadline import Deadline
from saltus.methods.core.problem import Problem
from saltus.methods.grid.common.axis import option_on_nodes
from saltus.methods.grid.common.transitions import rows_of
from saltus.methods.transform.fourier.solver import FourierSolver, known_outputs
from saltus.methods.transform.second_order import WithSecondOrder
from saltus.numerics.arrays import Array


def resting_payout(events: Events, knows_options: bool) -> Payout:
    """Returns the payout of the states that nothing leaves, if the claim never ends and they all have the same.

    The claim is then that payout, whose value is known, plus its difference from it, which is 0 in those states.
    So a knock-in is the European less a knock-out. If there is no such payout, this returns an empty one.
    An option's value is known only where prices scale with the spot.
    """
    left = {trigger.state for trigger in events.triggers}
    payouts = {payout for state, payout in enumerate(events.payouts) if state not in left}
    can_end = events.exercise is not None or any(trigger.next_state == ENDED for trigger in events.triggers)
    resting = payouts.pop() if len(payouts) == 1 and not can_end else Payout()
    return resting if knows_options else Payout(resting.cash)


def payout_outputs(payout: Payout, problems: Sequence[Problem]) -> list[Solution]:
    """Returns, for each problem, the outputs of a payout that is sure to be made."""
    cash, option = payout
    parts = [linear_outputs(Linear(cash), each.payment_time, each.market, each.greeks) for each in problems]
    if option is None:
        return parts
    european = LogLinearClaim.european(problems[0].horizon, option)
    europeans = [problem.about(european) for problem in problems]
    if problems[0].greeks:  # it is then alone
        options = [Solution(*WithSecondOrder(europeans, FourierSolver).solve(europeans[0], Deadline())[:2])]
    else:
        options = known_outputs(europeans)
    return [Solution(*np.add(part, of_option)) for part, of_option in zip(parts, options, strict=True)]


def rest_of_running(problem: Problem) -> Solution:
    """Returns the outputs of the linear amount that a `Running` claim pays besides its option."""
    rest, tie = problem.claim.needed_form(Running).rest, problem.claim.hints.spot_tie
    values, errors = linear_outputs(rest, problem.payment_time, problem.market, problem.greeks)
    for row, greek in enumerate(problem.greeks, start=1):
        if greek.in_spot:
            values[row] = tie.apply(greek, values[row], values[0])
    return Solution(values, errors)


def rests_of_running(problems: Sequence[Problem]) -> list[Solution]:
    """Returns `rest_of_running` of each. Several have no Greeks, and those that differ only in the spot share the forwards' growth."""
    if len(problems) == 1:
        return [rest_of_running(*problems)]
    forwards: dict[Hashable, tuple[Array, Array]] = {}
    rests = []
    for problem in problems:
        market, rest = problem.market, problem.claim.needed_form(Running).rest
        if (key := (problem.world.only.all_but_spot, problem.maturity, rest.times.tobytes())) not in forwards:
            forwards[key] = np.exp(market.log_growth(rest.times)), market.mean_offsets(rest.times)
        growth, offsets = forwards[key]
        rests.append(sum_of([rest.cash, *(rest.units * (market.modelled_spot * growth + offsets)).tolist()]))
    return rests


def payout_on_nodes(payout: Payout, prices: Array) -> Array:
    """Returns what is paid, for rows of last prices on an axis."""
    return payout.cash + (option_on_nodes(payout.option, prices) if payout.option else 0 * prices)


class States:
    """The rows that a claim's states need on a grid, and each date's `Transition` between them."""

    def __init__(self, events: Events, resting: Payout) -> None:
        """The grid holds each state's value less that of the `resting` payout."""
        self.resting = resting
        rows = rows_of(events, resting)
        self._payouts = [events.payouts[state] for state in rows.at_maturity]
        self.transitions, self.mean_rows = rows.transitions, rows.mean_count

    def at_maturity(self, prices: Array) -> Array:
        """Returns each row's value just after the last date's triggers, for rows of prices on an axis."""
        paid = np.array([payout_on_nodes(payout, prices) for payout in self._payouts])
        paid -= payout_on_nodes(self.resting, prices)
        return paid
