"""The periods of a stepping grid, which every level shares: the times between one thing that happens and the next."""

import math

import numpy as np

from saltus.laws.hyperexponential import explicit_jump_rate
from saltus.market.dividends import EVE, TODAY
from saltus.methods.grid.stepping.mesh_policy import MeshPolicy
from saltus.methods.grid.stepping.schedule import Period

# On the coarsest level. A shorter period has fewer, by the root of its share of the time. Most of a Bates autocallable's
# error is the variance axis's, but fewer steps between its dates break the error bars.
_STEPS_TO_MATURITY = 4
_DATES_A_STEP, _MOST_FROM_TODAY = 4, 8  # with many dates, more steps in the period from today cost little
_FEW_JUMPS, _STEPS_A_JUMP, _STABLE_STEPS_A_JUMP = 7, 0.5, 4
_INSTANT = 1e-7  # of the horizon. A shorter period is one step on every level, as rounding would swamp finer ones


def _steps_a_jump(jumps: float) -> float:
    """Returns the coarsest level's steps for each normal jump, if so many are expected by the horizon.

    Jumps are explicit, so long steps are unstable. A few such steps do no harm, but their growth compounds.
    """
    return max(_STEPS_A_JUMP, _STABLE_STEPS_A_JUMP * (1 - _FEW_JUMPS / max(jumps, _FEW_JUMPS)))


def periods_of(policy: MeshPolicy) -> list[Period]:
    """Returns the periods from today to the horizon. If that is an ex-date, the last has no length."""
    problem, fineness = policy.problem, policy.fineness
    market, horizon, dates = problem.market, problem.horizon, problem.claim.times
    ex_dates = np.minimum(market.ex_dates(horizon), horizon) if problem.claim.continuously_monitored else dates[:0]
    # Times that differ from an ex-date only by rounding would fall between it and its eve.
    ex_dates = ex_dates[np.diff(ex_dates, append=np.inf) > EVE / 2]
    # On dates alone, only what a bucket has added by each date matters, and not how it got there.
    kinks = problem.kinks if problem.claim.continuously_monitored else dates[:0]
    pillars = np.concatenate([market.pillars, market.clock.starts, kinks])
    if model := problem.surface_model:  # its local volatility jumps at each expiry
        is_apart = np.abs(model.surface.times[:, None] - np.append(dates, pillars)).min(1) > TODAY
        pillars = np.append(pillars, model.surface.times[is_apart])
    is_apart = np.abs(pillars[:, None] - ex_dates).min(1, initial=np.inf) > EVE
    starts = np.unique(np.concatenate([[0.0], pillars[is_apart & (pillars < horizon - TODAY)], dates[:-1], ex_dates]))
    ends = np.append(starts[1:], horizon)
    clock_steps = market.clock.at(ends) - market.clock.at(starts)
    date_at = {time: date for date, time in enumerate(dates[:-1].tolist())}
    is_ex_date = set(ex_dates.tolist())
    jump_rate = explicit_jump_rate(problem.model, policy.task.grows)
    step_rate = jump_rate * _steps_a_jump(jump_rate * problem.duration)

    growth, fewest_steps = policy.step_growth(), policy.fewest_steps()
    from_today = max(policy.fewest_steps_from_today(), min(len(dates) // _DATES_A_STEP, _MOST_FROM_TODAY))

    periods = []
    for start, end, clock_step in zip(starts.tolist(), ends.tolist(), clock_steps.tolist(), strict=True):
        ends_on_eve = end in is_ex_date and end > start
        end = max(end - EVE, start) if ends_on_eve else end
        share = max((end - start) / horizon, clock_step / problem.duration)
        is_refined = share > _INSTANT or start == 0
        for_jumps = math.ceil(fineness * step_rate * clock_step)
        steps = max(round(fineness * _STEPS_TO_MATURITY * math.sqrt(share)), for_jumps)
        if end - start < TODAY:
            steps = 0
        elif is_refined:
            steps = max(steps, fewest_steps if start else round(fineness * from_today))
        else:
            steps = 1
        periods.append(Period(start, end, steps, growth if is_refined else 1, date_at.get(start), ends_on_eve))
    return periods
