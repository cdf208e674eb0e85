"""Which method runs. /v1/capabilities and docs/which-method.md are both made from this table."""

from collections.abc import Callable
from dataclasses import dataclass

from saltus.contracts import methods
from saltus.errors import refusal
from saltus.laws.law import Law
from saltus.models.base import Levy
from saltus.planning.options import check_request
from saltus.planning.problem import Plan, Problem
from saltus.planning.simulation import plan_simulation
from saltus.products.bermudan import Exercise
from saltus.products.vanilla import Vanilla

Method = methods.Fourier | methods.Recursion | methods.Simulation


@dataclass(frozen=True)
class Need:
    text: str
    holds: Callable[[Problem], bool]


@dataclass(frozen=True)
class Rule:
    default: Method
    why: str
    needs: tuple[Need, ...]
    prefers: tuple[Need, ...] = ()
    """Where one of these fails, `auto` goes on down the table, if any later method can serve."""

    def unmet(self, problem: Problem) -> Need | None:
        return next((need for need in self.needs if not need.holds(problem)), None)


def _draws(name: str, text: str) -> Need:
    return Need(text, lambda problem: name in problem.model.samplers)


def _fits_a_grid(problem: Problem) -> bool:
    law = Law(problem.model, float(problem.claim.times[-1]))
    return law.width > law.deviation / 100 and min(-law.strip[0], law.strip[1] - 1) > 1


def _stays_in_range(problem: Problem) -> bool:
    law = Law(problem.model, float(problem.claim.times[-1]))
    centre = float(problem.model.convexity(problem.claim.steps)[-1])
    return law.deviation < 10 and law.bound(1.0, -20.0) - centre < 150


def _has_jump_sizes(problem: Problem) -> bool:
    return isinstance(problem.model, Levy) and (
        problem.model.has_jump_density() or not problem.model.has_finite_activity
    )


_LEVY = Need("a Lévy model", lambda p: isinstance(p.model, Levy))
_INVERTIBLE = Need("a transform that decays, which watanabe's does not", lambda p: p.model.is_invertible)
_LOG_LINEAR = Need("a European, digital, forward start or geometric Asian", lambda p: isinstance(p.claim, Vanilla))
_ON_A_GRID = Need(
    "an arithmetic Asian, a Bermudan, or a discrete barrier, touch or lookback",
    lambda p: not isinstance(p.claim, Vanilla) and not (p.claim.always and p.claim.side_watched),
)
_DATES = Need("a discrete schedule", lambda p: not p.claim.always)
_CONTINUOUS = Need("a continuous schedule", lambda p: p.claim.always)
_NO_EXERCISE = Need("no early exercise", lambda p: not isinstance(p.claim, Exercise))
_EXTREME = Need("a barrier, touch or lookback", lambda p: p.claim.side_watched != 0)
_PATHS = (_DATES, _NO_EXERCISE)

RULES = {
    "fourier": Rule(
        methods.Fourier(),
        "One integral gives the price and every Greek to near machine precision.",
        (_LOG_LINEAR, _INVERTIBLE),
    ),
    "recursion": Rule(
        methods.Recursion(),
        "One FFT a date reaches a basis point in milliseconds, and it can exercise early.",
        (
            _ON_A_GRID,
            _LEVY,
            _INVERTIBLE,
            Need("a log price with a deviation under 10, and no chance of rising by 150", _stays_in_range),
        ),
        (
            Need("at most 1,100 dates", lambda p: len(p.claim.times) <= 1100),
            Need("a law at maturity with no sharp peak and no very heavy tail", _fits_a_grid),
        ),
    ),
    "exact": Rule(
        methods.Exact(),
        "It has no bias, and its Gaussian factor can be integrated out.",
        (_draws("exact", "black_scholes, merton, kou, variance_gamma or nig"), *_PATHS),
    ),
    "broadie_kaya": Rule(
        methods.BroadieKaya(),
        "It steps only from date to date.",
        (_draws("broadie_kaya", "heston, bates or svcj"), *_PATHS),
    ),
    "transform_table": Rule(
        methods.TransformTable(),
        "A step costs one look-up, however many jumps it holds.",
        (_draws("transform_table", "a Lévy model other than watanabe, or levy_ou"), *_PATHS),
    ),
    "compound_poisson": Rule(
        methods.CompoundPoisson(),
        "It needs nothing but the jumps.",
        (_LEVY, Need("jump sizes that can be tabulated", _has_jump_sizes), *_PATHS),
    ),
    "stick_breaking": Rule(
        methods.StickBreaking(),
        "A few sticks give the extreme of the whole path.",
        (
            _LEVY,
            _CONTINUOUS,
            _EXTREME,
            Need("a forward that grows at one rate", lambda p: p.market.has_steady_carry(p.claim.times[-1])),
        ),
    ),
    "time_stepping": Rule(
        methods.TimeStepping(),
        "Multilevel time steps serve any model.",
        (_CONTINUOUS, _NO_EXERCISE),
    ),
}
"""In order: `auto` takes the first whose needs are met."""

NO_METHOD = (
    "Early exercise is valued by recursion alone, which needs a Lévy model other than watanabe, "
    "of ordinary size, and draws no paths"
)


def choose(problem: Problem) -> Plan:
    asked, paths = problem.request.method, problem.request.accuracy.paths
    check_request(problem)
    if isinstance(asked, methods.Auto | methods.MonteCarlo):
        if problem.trade.claim is None:
            return Plan(problem, methods.ClosedForm())
        method = _first_valid(problem, simulate=isinstance(asked, methods.MonteCarlo) or paths is not None)
    else:
        if problem.trade.claim is None:
            return Plan(problem, asked)
        if need := RULES[asked.type].unmet(problem):
            raise refusal(
                "method.type", f"{asked.type} needs {need.text}. Use {_first_valid(problem, False).type}, or auto"
            )
        method = asked
    if isinstance(method, methods.Simulation):
        return plan_simulation(problem, method, reduce_variance=method is not asked)
    return Plan(problem, method)


def _first_valid(problem: Problem, simulate: bool) -> Method:
    fallback = None
    for rule in RULES.values():
        if (isinstance(rule.default, methods.Simulation) or not simulate) and not rule.unmet(problem):
            if all(need.holds(problem) for need in rule.prefers):
                return rule.default
            fallback = fallback or rule.default
    if fallback is None:
        raise refusal("method.type" if simulate else "model.type", NO_METHOD)
    return fallback
