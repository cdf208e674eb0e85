"""The entry of the method that values a basket or a quanto, and simulates under a surface."""

from collections.abc import Sequence
from dataclasses import replace

from saltus.claims.level_claim import LevelClaim
from saltus.contracts import methods as contract
from saltus.contracts.models import BlackScholes
from saltus.errors import refusal, refusals_under
from saltus.laws.cache import TableStore
from saltus.market.world import World
from saltus.methods.core.method import Need, Plan, Pricing, first_unmet
from saltus.methods.core.problem import Problem
from saltus.methods.grid.under_surface import TakesSurface
from saltus.methods.joint.alone import as_basket
from saltus.methods.joint.members import ON_CLOCKS, Member, check_joinable
from saltus.methods.joint.steps import MOST_STEPS, PROBED_HALVINGS, Steps, dates_of
from saltus.methods.simulation.planning.plan import HEAVY_PAYOFF
from saltus.methods.simulation.planning.tails import hides_variance
from saltus.models import model_of
from saltus.programs.interpreter import Right
from saltus.programs.operations import HOLDER

_MOST_JUMPS = 400  # that a member is expected to make in one step


class JointPathsMethod(TakesSurface[contract.JointPaths]):
    default = contract.JointPaths()
    why = "It alone draws several underlyings together, and one sweep back gives every first-order Greek."
    world_needs = (
        Need(
            "a basket, a quanto's drift or a surface",
            lambda world: world.dependence is not None or world.only.market.has_surface,
        ),
    )
    draws_paths = True

    @property
    def need_texts(self) -> list[str]:
        return [need.text for need in self.world_needs]

    def unmet_need(self, problem: Problem) -> str | None:
        return first_unmet(self.world_needs, problem.world)

    def plan(self, problem: Problem, named: contract.JointPaths | None) -> Plan:
        rights: tuple[Right, ...] = ()
        if not problem.world.dependence:
            (name,), option = problem.world.underlyings, problem.claim.exercise_today
            if option and (paid := option.pays(problem.market.spot)):
                rights = (Right(HOLDER, paid, ((name, option.units),)),)
            problem = as_basket(problem)
        check_joinable(problem.world)
        world = _by_name(problem.world)
        problem = replace(problem, world=world)
        steps = Steps.of(problem, dates_of(problem, 0))
        if (count := len(steps.ends) * len(world.underlyings)) > MOST_STEPS >> PROBED_HALVINGS:
            most = f"The members take {count:,} steps between them, and may take {MOST_STEPS >> PROBED_HALVINGS:,}"
            raise refusal("product.basket", f"{most}: give fewer dates, or fewer members")
        for name, own in world.underlyings.items():
            with refusals_under(name):
                jumps = Member.of(own.model).rate * own.market.clock.steps(steps.ends).max()
                if jumps > _MOST_JUMPS and own.model.name not in ON_CLOCKS:
                    raise refusal(
                        "model.intensity", "So many jumps cannot be drawn one by one: put most in the diffusion"
                    )
        if (is_heavy := _is_heavy(problem)) and named is None:
            cure = "check the members' volatilities and upward jumps, or name joint_paths to run it with no promise"
            raise refusal(
                "product.basket", f"No sample can show the variance of what it pays, so no error bar holds: {cure}"
            )
        return Plan(self, self.default, problem, warnings=(HEAVY_PAYOFF,) * is_heavy, rights_today=rights)

    def start(self, plans: Sequence[Plan], tables: TableStore, bases: Sequence[Pricing | None]) -> list[Pricing]:
        from saltus.methods.joint.run import started

        return list(map(started, plans, bases))


def _by_name(world: World) -> World:
    """Returns it with its members in the order of their names, so that the order of a request changes no draw."""
    assert world.dependence
    names = sorted(world.underlyings)
    places = list(map(list(world.underlyings).index, names))
    dependence = world.dependence._replace(correlations=world.dependence.correlations[places][:, places])
    return replace(world, underlyings={name: world.underlyings[name] for name in names}, dependence=dependence)


def _hides_variance(problem: Problem, power: float) -> bool:
    """Under a surface the tail is taken to be lognormal, at the volatility at the money."""
    if problem.surface_model:
        return hides_variance(model_of(BlackScholes(sigma=1.0)), power, problem.deviation**2)
    return hides_variance(problem.model, power, problem.duration)


def _is_heavy(problem: Problem) -> bool:
    """Returns whether a sample is too small to show the payoff's variance. The worst grows no faster than any member."""
    claim = problem.claim
    assert isinstance(claim, LevelClaim)
    if claim.hints.growth is None or not problem.horizon:
        return False
    power, members = float(max(claim.hints.growth, key=abs)), map(problem.of_member, problem.world.underlyings)
    are_heavy = [_hides_variance(own, power) for own in members]
    is_least = claim.basket.take == ("worst" if power > 0 else "best") and not claim.program.names
    return all(are_heavy) if is_least else any(are_heavy)


JOINT_PATHS = JointPathsMethod()
