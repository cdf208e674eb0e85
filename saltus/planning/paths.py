"""The plan for sample paths."""

from dataclasses import dataclass

import numpy as np

from saltus.claims.claim import Forwards, on_last_date
from saltus.claims.unscaled import unscaled
from saltus.contracts.inspection import PathsRequest
from saltus.contracts.methods import Auto, MonteCarlo, Simulated
from saltus.contracts.models import reads_surface
from saltus.errors import refusal
from saltus.market import TODAY
from saltus.market.world import World
from saltus.methods.core.problem import Goal, Problem
from saltus.methods.registry import METHODS
from saltus.methods.simulation.planning.plan import SimulationPlan
from saltus.planning.choice import best_method, plan_problem

_AS_FINE_AS_FOR = 10**6  # paths: an approximate sampler's bias is below the noise of so many
_ESTIMATING_OPTIONS = ("estimator", "inner_paths", "control_variate", "importance_sampling")


@dataclass(frozen=True, eq=False)
class PathsPlan:
    request: PathsRequest
    times: list[float]
    """The request's times, in years."""
    simulation: SimulationPlan
    """The plan for simulating forwards on the future times, with no variance reduction."""


def plan_paths(request: PathsRequest) -> PathsPlan:
    """Returns the plan for a request, or refuses it."""
    if request.market.surface or reads_surface(request.model):
        raise refusal(
            "model.type", "Sample paths are for the models that have parameters alone: use one, with no surface"
        )
    world = World.of_one(request.market, request.model)
    times = [world.only.market.years(time, "times") for time in request.times]
    if not times or times[0] < 0 or times[-1] <= TODAY or sorted(set(times)) != times:
        raise refusal("times", "Give increasing times from today on, with at least one in the future")
    future = np.array([time for time in times if time > TODAY])
    goal = Goal({}, paths=_AS_FINE_AS_FOR, seed=request.seed)
    claim = unscaled(Forwards(future, on_last_date(len(future))), world.only.market)
    problem = Problem(claim, times[-1], times[-1], world, (), goal)

    options = request.method
    if isinstance(options, Auto | MonteCarlo):
        options = best_method(problem, must_simulate=True, schedule_field="times").default
    if not isinstance(options, Simulated):
        raise refusal("method.type", f"{options.type} draws no paths: use auto, or name a simulation")
    for name in _ESTIMATING_OPTIONS:
        if options.option(name) not in (METHODS[options.type].default.option(name), False):
            raise refusal(f"method.{name}", "Nothing is estimated here: remove it")
    simulation = plan_problem(problem, options, "times")
    assert isinstance(simulation, SimulationPlan)
    return PathsPlan(request, times, simulation)
