"""The sizes of a multilevel price's outputs, which set the allowance for paths that a sample has not seen."""

from saltus.methods.core.scales import output_sizes
from saltus.methods.simulation.planning.estimators import Estimator
from saltus.methods.simulation.planning.plan import SimulationPlan
from saltus.numerics.arrays import Array


def sampled_sizes(plan: SimulationPlan) -> Array:
    """Returns what one rare path might add to each output. No path adds to a gamma that scaling makes exactly 0."""
    sizes = output_sizes(plan.problem)
    for row, greek in enumerate(plan.problem.greeks, start=1):
        if greek.is_gamma and plan.choices[greek.name].estimator is Estimator.SCALING:
            sizes[row] = 0.0
    return sizes
