"""The kinds of claim that a stepping grid rolls back: on dates, American, in a corridor, and on a running quantity."""

from saltus.claims.events import Corridor, Events, Payout
from saltus.claims.forms import American, Running
from saltus.methods.core.problem import Problem
from saltus.methods.grid.stepping.tasks.american import AmericanTask
from saltus.methods.grid.stepping.tasks.corridor import CorridorTask
from saltus.methods.grid.stepping.tasks.dated import DatedTask
from saltus.methods.grid.stepping.tasks.running import RunningTask
from saltus.methods.grid.stepping.tasks.task import Task


def task_of(problem: Problem) -> Task:
    """Returns the task of a claim that has one of the forms which a stepping grid takes."""
    claim = problem.claim
    if corridor := claim.form(Corridor):
        return CorridorTask.of(corridor)
    if american := claim.form(American):
        return AmericanTask(Events((Payout(option=american.option),)), american.option)
    if events := claim.form(Events):
        return DatedTask(events, problem.scales_with_spot)
    return RunningTask.of(claim.needed_form(Running), len(claim.times))
