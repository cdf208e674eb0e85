"""What a program pays on each date, and the chance that it ends there, by simulation."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from saltus.claims.claim import Claim
from saltus.claims.program_payoff import ProgramPayoff
from saltus.laws.cache import TableStore
from saltus.methods.core.deadline import Deadline, OutOfTime
from saltus.methods.core.problem import PRICE, Goal
from saltus.methods.core.reporting import Figures
from saltus.methods.simulation.planning.plan import SimulationPlan
from saltus.methods.simulation.run.few_hits import UNSEEN_HITS, unseen_error
from saltus.methods.simulation.run.samples import Samples
from saltus.methods.simulation.sampling.responses import PayoffBlock
from saltus.numerics.arrays import Array
from saltus.numerics.moments import Moments
from saltus.numerics.random.streams import Stream
from saltus.programs.operations import ALIVE, Code
from saltus.programs.tape import CODE, DATE, OUT, WAITS, A, B, tape_of

_BRANCH = 10**6 + 3
_LEAST_PATHS, _MOST_PATHS = 2**18, 2**22  # with the first, no chance has a standard error over 0.001
_PROBED_SHARE = 1 / 8  # of the paths, on which a finer sampler and a poorer policy measure the bias


class Flows(NamedTuple):
    """Each of the figures has the mean payment at each time, then the chance of ending at each, and then the mean life."""

    times: Array
    figures: Figures


class FlowReader:
    """Reads a block of paths into the rows of `Flows.figures`."""

    def __init__(self, claim: Claim, payment_time: float) -> None:
        tape = tape_of(claim.program)
        code = tape.operations[:, CODE]
        self._places = np.flatnonzero((code == Code.PAY) | ((code == Code.STORE) & (tape.operations[:, OUT] == ALIVE)))
        operations, self._is_payment = tape.operations[self._places], code[self._places] == Code.PAY
        self._registers = [operations[:, A], np.where(self._is_payment, operations[:, B], ALIVE)]
        times = np.where(operations[:, WAITS], payment_time, claim.times[operations[:, DATE]])
        self.times, rows = np.unique(np.append(times, payment_time), return_inverse=True)
        self._rows = rows[:-1] + len(self.times) * ~self._is_payment
        self.is_random = np.isin(np.arange(2 * len(self.times) + 1), self._rows)
        self.is_random[-2:] = self.is_random[len(self.times) : -2].any()

    def samples(self, payoff: ProgramPayoff, prices: Array) -> Array:
        _, held = payoff.watched(prices, self._places, self._registers)
        rows, count = np.zeros((len(self.is_random), held.shape[2])), len(self.times)
        for row, is_payment, (weight, other) in zip(self._rows.tolist(), self._is_payment.tolist(), held, strict=True):
            rows[row] += np.where(weight != 0, weight * other, 0.0) if is_payment else other - weight
        rows[-2] = 1 - rows[count:-2].sum(0)
        rows[-1] = (self.times[:, None] * rows[count:-1]).sum(0)
        return rows


def paths_for_flows(goal: Goal) -> int:
    """A tolerance under a basis point gives them more paths."""
    return goal.paths or int(
        np.clip(_LEAST_PATHS * (1e-4 * goal.notional / goal.tolerances[PRICE]) ** 2, _LEAST_PATHS, _MOST_PATHS)
    )


def mean_flows(
    reader: FlowReader, goal: Goal, blocks: Iterator[Array], probes: Sequence[Iterator[Array]], deadline: Deadline
) -> Flows:
    """Returns the flows from blocks of independent samples. Each probe yields the same blocks under another approximation."""
    paths, moments = paths_for_flows(goal), Moments.empty(len(reader.is_random))
    changes = [Moments.empty(len(reader.is_random)) for _ in probes]
    with np.errstate(all="ignore"), suppress(OutOfTime):
        for rows in blocks:
            deadline.check()
            done, deadline.has_estimate = int(moments.count[0]), True
            moments.add(rows, count := min(rows.shape[1], paths - done))
            for probe, change in zip(probes, changes, strict=True) if done < _PROBED_SHARE * paths else ():
                change.add(next(probe) - rows, count)
    sizes = np.concatenate([np.full(len(reader.times), goal.notional), np.ones(len(reader.times)), reader.times[-1:]])
    unseen = unseen_error(moments.hits, UNSEEN_HITS * sizes * reader.is_random, int(moments.count[0]))
    biases = sum((np.hypot(change.mean, change.std_error) for change in changes), 0 * sizes)
    return Flows(reader.times, Figures(moments.mean, np.hypot(moments.std_error, unseen), biases))


def simulated_flows(plan: SimulationPlan, tables: TableStore, deadline: Deadline) -> Flows:
    """Returns the flows of a plan's scripted claim."""
    problem, own = plan.problem, Samples(plan, tables)
    reader, stream = FlowReader(problem.claim, problem.payment_time), Stream(problem.goal.seed).branch(_BRANCH)

    def blocks(samples: Samples) -> Iterator[Array]:
        for block in samples.setup.pilot(stream, paths_for_flows(problem.goal)):
            payoff = PayoffBlock(samples.payoff, block).payoff
            assert isinstance(payoff, ProgramPayoff)
            yield reader.samples(payoff, block.log_prices)

    probes = [Samples(plan, tables, probe_of=own)] * (own.setup.sampler.modelled_bias is not None)
    probes += [Samples(plan, tables, probe_of=own, is_coarse=True)] * own.payoffs.has_choices
    return mean_flows(reader, problem.goal, blocks(own), list(map(blocks, probes)), deadline)
