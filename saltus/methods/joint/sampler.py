"""A basket's sums over ranges of paths, under any setting of its approximations."""

from collections.abc import Sequence
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from saltus.claims.level_claim import LevelClaim
from saltus.market.dividends import TODAY
from saltus.methods.core.problem import Problem
from saltus.methods.joint.barriers import can_be_crossed
from saltus.methods.joint.estimators import Estimators, Group
from saltus.methods.joint.paths import Paths
from saltus.methods.joint.payoffs import DatedClaim
from saltus.methods.joint.steps import MOST_STEPS, PROBED_HALVINGS, Steps, dates_of, is_watched_on_jumps, readings
from saltus.methods.joint.valuer import Manner, SharedBlock, Valuer, add_by_scramble, nanoseconds_of
from saltus.methods.simulation.sampling.bands import WIDER
from saltus.methods.simulation.sampling.policies import MOST_REFINEMENTS
from saltus.numerics.arrays import Array
from saltus.numerics.random.sobol import SCRAMBLES
from saltus.numerics.random.streams import Stream
from saltus.programs.operations import CONDITIONS, Code

_MOST_CONTROLS = 8
_ORDER_IF_STUCK = 0.6  # of the bias in the steps' length. At a Feller ratio of 0.26 it was measured as 0.65 to 1
_MOST_BLUR_REFINEMENTS = 14
_APART_FROM, _LEAST_GAP = 0.05, 0.1  # the first is an eigenvalue of the correlations
_MOST_DATES = {False: 8192, True: 256}  # of continuous monitoring, by whether a policy must be trained on each
_BANDS_OF_DIFFERENCES = 3.0  # their noise falls as the cube of the blur, so they start with wider bands


class Knob(IntEnum):
    """An approximation. Each refinement of one about halves its bias."""

    STEPS = 0
    """The time steps of a stochastic variance, or under a surface."""
    DATES = 1
    """Those that stand in for continuous monitoring."""
    POLICY = 2
    BLUR = 3
    """The bands of the conditions, and the bumps of the differences."""


Setting = tuple[int, ...]
"""How many times each knob has been refined."""


class View(NamedTuple):
    """A group under a setting or, to measure the bias of one knob, under another of that."""

    group: Group
    setting: Setting
    probe: Knob | None = None


class Sampler:
    """Builds what each view needs, once. Views with the same steps share their blocks."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.first_paths = Paths.in_best_blocks(problem, Steps.of(problem, dates_of(problem, 0)))
        self.lanes = self.first_paths.lanes
        self._paths = {(0, 0): self.first_paths}
        self._claims: dict[tuple[int, int], list[DatedClaim]] = {}
        self._valuers: dict[View, Valuer] = {}
        self._costs: dict[View, float] = {}
        can_be_swept = bool(problem.greeks) and all(claim.can_be_swept for claim in self.claims(0, 0))
        self.estimators = Estimators(self.first_paths.laws, can_be_swept)
        self.has_bands = can_be_swept and problem.claim.program.has(*CONDITIONS)
        # Crossing costs several times as much for each path, and so is for runs that may choose how many they take.
        may_cross = can_be_swept and problem.goal.paths is None
        self.crosses = may_cross and can_be_crossed(self.claims(0, 0), self.first_paths)

    def paths(self, doublings: int, halvings: int) -> Paths:
        if (doublings, halvings) not in self._paths:
            steps = Steps.of(self.problem, dates_of(self.problem, doublings), halvings)
            self._paths[doublings, halvings] = Paths(self.problem, steps, self.lanes)
        return self._paths[doublings, halvings]

    def claims(self, doublings: int, fewer: int) -> list[DatedClaim]:
        """Returns the readings on the dates after some doublings, or on so many times half of those."""
        if (doublings, fewer) not in self._claims:
            paths, own = self.paths(doublings, 0), readings(self.problem, doublings - fewer)
            times = [
                each.claim.times[routine.dates]
                for each in own
                for routine in each.claim.program.routines
                if routine.has(Code.PAY)
            ]
            places = np.searchsorted(paths.steps.dates, np.concatenate([np.empty(0), *times]) - TODAY)
            paying = np.union1d(places, [len(paths.steps.dates)])
            self._claims[doublings, fewer] = [DatedClaim(each, paths, paying) for each in own]
        return self._claims[doublings, fewer]

    def knobs(self, group: Group) -> list[Knob]:
        """Returns the approximations that a group's outputs rest on."""
        has = {
            Knob.STEPS: any(member.needs_steps for member in self.first_paths.laws.members),
            Knob.DATES: self.problem.claim.continuously_monitored,
            Knob.POLICY: self.problem.claim.program.has(Code.CHOOSE),
            Knob.BLUR: group is Group.DIFFERENCED or (group is Group.SWEPT and self.has_bands and not self.crosses),
        }
        return [knob for knob in Knob if has[knob]]

    def share_of_change(self, view: View) -> float:
        """Returns a bias over what its probe changes, at the least order that it has been seen to have."""
        if view.probe is Knob.BLUR:
            return 1 / (WIDER - 1) if view.group is Group.SWEPT else 1 / 2
        if view.probe is Knob.STEPS:
            sticks = any(member.sticks_at_zero for member in self.first_paths.laws.members)
            return float(1 / (1 - 0.5 ** (PROBED_HALVINGS * (_ORDER_IF_STUCK if sticks else 1))))
        if view.probe is Knob.DATES:  # on steps that are long beside its clock, a jumping price moves like a diffusion
            return 1 / (2**0.5 - 1) if is_watched_on_jumps(self.problem) else 1.0
        return 1.0 if view.group is Group.PRICE else 2.0

    def corrects(self, view: View) -> bool:
        """Returns whether a probe's change is added to the outputs, as a level is in multilevel Monte Carlo.

        With a given count of paths it is not, as it is measured on few of them.
        """
        return view.probe is Knob.STEPS and self.problem.goal.paths is None

    def can_refine(self, setting: Setting, knob: Knob) -> bool:
        """Returns whether a knob can be refined once more."""
        first, doublings = self.first_paths.steps, setting[Knob.DATES] + (knob is Knob.DATES)
        steps = len(first.ends) * len(self.problem.world.underlyings) << doublings + setting[Knob.STEPS] + (
            knob is Knob.STEPS
        )
        fits = steps <= MOST_STEPS >> PROBED_HALVINGS
        return {
            Knob.STEPS: fits,
            Knob.DATES: fits
            and len(first.dates) << doublings <= 1.5 * _MOST_DATES[Knob.POLICY in self.knobs(Group.PRICE)],
            Knob.POLICY: setting[knob] < MOST_REFINEMENTS,
            Knob.BLUR: setting[knob] < _MOST_BLUR_REFINEMENTS,
        }[knob]

    @cached_property
    def _gap_over_deviation(self) -> float:
        """Members that are nearly tied together make a price turn within their gap, which a difference must not straddle."""
        least = max(self.first_paths.laws.least_eigenvalue, 0.0)
        return float(np.clip(np.sqrt(least / _APART_FROM), _LEAST_GAP, 1.0))

    def _parts(self, view: View) -> tuple[Paths, list[DatedClaim], float]:
        """Returns a view's paths, its claims, and the width of its bumps and its bands."""
        setting, probe = view.setting, view.probe
        wider = 1 if probe is not Knob.BLUR else WIDER if view.group is Group.SWEPT else 2
        narrower = self._gap_over_deviation if view.group is Group.DIFFERENCED else 1.0
        paths = self.paths(setting[Knob.DATES], setting[Knob.STEPS] + PROBED_HALVINGS * (probe is Knob.STEPS))
        return (
            paths,
            self.claims(setting[Knob.DATES], int(probe is Knob.DATES)),
            narrower * wider * 0.5 ** (setting[Knob.BLUR] / 2),
        )

    def valuer(self, view: View) -> Valuer:
        if view not in self._valuers:
            paths, claims, width = self._parts(view)
            of_bands = width * self.has_bands * (0.0, 1.0, _BANDS_OF_DIFFERENCES)[view.group]
            points, outputs = self.estimators.points(view.group, width), len(self.estimators.outputs[view.group])
            policy = view.setting[Knob.POLICY], view.probe is Knob.POLICY
            self._valuers[view] = Valuer(points, paths, claims, outputs, Manner(of_bands, policy, self.crosses))
        return self._valuers[view]

    def nanoseconds(self, view: View) -> float:
        """Returns the modelled cost of one path."""
        if view not in self._costs:
            paths, claims, width = self._parts(view)
            self._costs[view] = nanoseconds_of(self.estimators.points(view.group, width), paths, claims, self.crosses)
        return self._costs[view]

    @cached_property
    def controlled(self) -> Array:
        """The members whose last prices are controls: those with the heaviest tails, where the payoff can grow with them."""
        claim, laws = self.problem.claim, self.first_paths.laws
        assert isinstance(claim, LevelClaim)
        if (
            claim.hints.growth is None
            or (claim.basket.take == "worst" and len(laws.names) > 1)
            or not self.problem.horizon
        ):
            return np.empty(0, int)
        exact = [rank for rank, member in enumerate(laws.members) if not member.needs_steps]
        exact.sort(key=lambda rank: -self.problem.of_member(laws.names[rank]).deviation)
        return np.sort(np.array(exact[:_MOST_CONTROLS], int))

    def sums(self, views: Sequence[View], start: int, end: int) -> list[Array]:
        """Returns each view's sums over a range of paths. With no probe, the sums of the controls follow the outputs'."""
        valuers, stream = [self.valuer(view) for view in views], Stream(self.problem.goal.seed).branch(0)
        sums, controlled = [valuer.no_sums() for valuer in valuers], self.controlled
        controls = {
            valuer.paths: np.zeros((len(controlled), SCRAMBLES))
            for view, valuer in zip(views, valuers, strict=True)
            if view.probe is None
        }
        for first in range(start, end, self.lanes):
            count, blocks = min(self.lanes, end - first), dict[Paths, SharedBlock]()
            for valuer, own in zip(valuers, sums, strict=True):
                if (paths := valuer.paths) not in blocks:
                    blocks[paths] = SharedBlock(paths, stream, first // self.lanes, count)
                valuer.add(blocks[paths], own)
            for paths, own in controls.items() if len(controlled) else ():
                rows = blocks[paths].today.martingales[-1] * np.exp(-paths.log_means[-1, :, None]) - 1
                rows[:, count:] = 0.0
                add_by_scramble(controlled, np.arange(len(controlled)), np.ones(len(controlled)), rows, own)
        return [
            np.vstack([valuer.finished(own), *([controls[valuer.paths]] if view.probe is None else [])])
            for view, valuer, own in zip(views, valuers, sums, strict=True)
        ]
