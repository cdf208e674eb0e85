"""What a basket pays on each date, and the chance that it ends there."""

from collections.abc import Iterator

from saltus.methods.core.deadline import Deadline
from saltus.methods.core.problem import Problem
from saltus.methods.joint.estimators import Group
from saltus.methods.joint.payoffs import Payoff
from saltus.methods.joint.sampler import Knob, Sampler
from saltus.methods.joint.steps import PROBED_HALVINGS
from saltus.methods.simulation.run.flows import FlowReader, Flows, mean_flows, paths_for_flows
from saltus.numerics.arrays import Array
from saltus.numerics.random.streams import Stream

_BRANCH = 4


def joint_flows(problem: Problem, deadline: Deadline) -> Flows:
    """Returns the flows of a claim on dates. Its paths are independent, as their errors are judged by their variance."""
    sampler, stream = Sampler(problem), Stream(problem.goal.seed).branch(_BRANCH)
    claims = sampler.claims(0, 0)
    reader = FlowReader(claims[0].reading.claim, problem.payment_time)

    def blocks(probe: Knob | None) -> Iterator[Array]:
        paths = sampler.paths(0, PROBED_HALVINGS * (probe is Knob.STEPS))
        policies = [claim.policy(0, probe is Knob.POLICY) for claim in claims]
        payoff = Payoff.of(claims, paths.laws.today, 0.0, policies)
        for block in paths.pilot(stream, paths_for_flows(problem.goal), is_even=False):
            ((_, own),) = payoff.seeing(block, paths)
            yield reader.samples(own, block.levels)

    return mean_flows(reader, problem.goal, blocks(None), list(map(blocks, sampler.knobs(Group.PRICE))), deadline)
