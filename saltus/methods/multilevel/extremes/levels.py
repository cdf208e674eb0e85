"""The levels of a stick-breaking run: geometric cutoffs for SBG, and more sticks for exact increments."""

import math
from functools import cached_property
from typing import Any

from saltus.contracts.methods import StickBreaking
from saltus.laws.jumps import jump_rate
from saltus.methods.multilevel.extremes.clock_increments import ClockIncrements
from saltus.methods.multilevel.extremes.exact import ExactSampler, Increments
from saltus.methods.multilevel.extremes.gaussian import GaussianSampler
from saltus.methods.multilevel.extremes.sticks import ExtremesSampler, ExtremesSetup
from saltus.methods.multilevel.extremes.tabulated_increments import TabulatedIncrements
from saltus.models.levy import Levy
from saltus.models.nig import Nig
from saltus.models.variance_gamma import VarianceGamma

_LEAST_LEVELS = 3  # the bias is extrapolated from the last two differences between levels

# The coarsest cutoff is searched for downwards, from the size of a typical move.
_SEARCH_RATIO = 1.5
_FIRST_JUMPS = 8  # on a path of the coarsest level: fewer would cost no less
_LEAST_FIRST_CUTOFF = 0.05  # of a typical move; it ends the search for a model with few jumps

# Each later cutoff is lower by one ratio.
_JUMP_GROWTH = 4  # a level has at most about so many times the jumps of the one before
_INDEX_DEPTH = 64  # the jumps' activity is measured this far below the first cutoff, where it is a power law
_INDEX_SPAN = 4  # between two cutoffs of this ratio
_MOST_CUTOFFS = 14  # ends the list for a model whose jumps multiply slowly
_MOST_JUMPS = 3e6  # on a path of the finest level, to bound its cost
_TINY_CUTOFF = 1e-12  # a cutoff below this is taken even if it adds no jump, so that the search ends
_LARGE_JUMP_SHARE = 0.25  # of a typical move: where the band of the largest jumps starts, under a pinned cutoff

# SBG's bias is taken to fall like these powers of the cutoff.
_ROUGH_BIAS_POWER = 0.5  # for a payoff that jumps
_LIPSCHITZ_BIAS_POWER = 0.75

# With exact increments, each level adds sticks.
_FIRST_STICKS = 5
_STICKS_PER_LEVEL = 4
_MOST_STICKS = 64  # as many as a request may pin
_DECAY_PER_STICK = 2 / 3  # of the remainder's error, with a Brownian part; without one it is no slower


def _typical_move(model: Levy[Any], horizon: float) -> float:
    """Returns the standard deviation of X over the horizon, or over a year if that is longer."""
    return model.deviation(max(horizon, 1.0))


def _first_cutoff(model: Levy[Any], horizon: float) -> float:
    """Returns the coarsest level's cutoff: the first, going down, that leaves a few jumps on a path."""
    cutoff = _typical_move(model, horizon)
    least = _LEAST_FIRST_CUTOFF * cutoff * min(horizon, 1.0)
    while jump_rate(model, cutoff) * horizon < _FIRST_JUMPS and cutoff > least:
        cutoff /= _SEARCH_RATIO
    return cutoff


def _cutoff_ratio(model: Levy[Any], first_cutoff: float) -> float:
    """Returns the ratio of one level's cutoff to the next one's.

    The rate of the jumps above a small cutoff grows like the cutoff to the power −β, the Blumenthal–Getoor index.
    """
    small = first_cutoff / _INDEX_DEPTH
    rate_above_small = max(jump_rate(model, small), 1e-300)
    rate_above_smaller = max(jump_rate(model, small / _INDEX_SPAN), 1e-300)
    index = math.log(rate_above_smaller / rate_above_small, _INDEX_SPAN)
    return float(_JUMP_GROWTH ** (1 / max(index, 1.0)))


def _geometric_cutoffs(model: Levy[Any], horizon: float) -> list[float]:
    """Returns the cutoff of each level of SBG, falling."""
    cutoff = _first_cutoff(model, horizon)
    ratio = _cutoff_ratio(model, cutoff)
    cutoffs = [cutoff]

    def has_room_for_another() -> bool:
        return len(cutoffs) < _MOST_CUTOFFS and jump_rate(model, cutoffs[-1] / ratio) * horizon < _MOST_JUMPS

    while len(cutoffs) < _LEAST_LEVELS or has_room_for_another():
        cutoff /= ratio
        adds_jumps = jump_rate(model, cutoff) > jump_rate(model, cutoffs[-1])  # not so between atoms far apart
        if adds_jumps or cutoff < _TINY_CUTOFF:
            cutoffs.append(cutoff)
    return cutoffs


class StickLevels:
    """Says how many levels a run may have and how fast their bias falls, and builds the sampler of each."""

    def __init__(self, setup: ExtremesSetup, method: StickBreaking, bumped_from: "StickLevels | None" = None) -> None:
        """A bumped setup keeps the cutoffs, the sticks and the lanes of the levels that it is `bumped_from`."""
        self._setup = setup
        self._method = method
        self._bumped_from = bumped_from
        self._has_one_level = method.cutoff is not None or setup.model.has_finite_activity
        self._has_exact_increments = method.increments == "exact" and not self._has_one_level

    @cached_property
    def _increments(self) -> Increments:
        if isinstance(self._setup.model, VarianceGamma | Nig):
            return ClockIncrements(self._setup)
        return TabulatedIncrements(self._setup)

    @cached_property
    def _cutoffs(self) -> list[float]:
        """The cutoff of each level of SBG."""
        if self._bumped_from is not None:
            return self._bumped_from._cutoffs
        return _geometric_cutoffs(self._setup.model, self._setup.horizon)

    @cached_property
    def _sticks(self) -> list[int]:
        """The number of sticks of each level, with exact increments."""
        pinned = self._method.sticks
        if pinned is None:
            return list(range(_FIRST_STICKS, _MOST_STICKS, _STICKS_PER_LEVEL))
        # The levels below a pinned one only measure its bias.
        return sorted({max(pinned - k * _STICKS_PER_LEVEL, 0) for k in range(_LEAST_LEVELS)})

    @property
    def count(self) -> int:
        """The number of levels that there are to choose from."""
        if self._has_one_level:
            return 1
        return len(self._sticks) if self._has_exact_increments else len(self._cutoffs)

    def decay(self, rough: bool) -> float:
        """Returns the largest share of its bias that, by theory, a level leaves to the next.

        `rough` is for an output that is not Lipschitz in the extreme.
        """
        if self._has_one_level:
            return 0.0
        if self._has_exact_increments:
            return float(_DECAY_PER_STICK ** (self._sticks[-1] - self._sticks[-2]))
        power = _ROUGH_BIAS_POWER if rough else _LIPSCHITZ_BIAS_POWER
        return float((self._cutoffs[1] / self._cutoffs[0]) ** power)

    def sampler(self, level: int) -> ExtremesSampler:
        """Builds the sampler of a level, counted from 0. Above level 0 it gives a coarse sample too."""
        if self._bumped_from is None:
            return self._build_sampler(level, self._method.sticks)
        unbumped = self._bumped_from.sampler(level)
        sampler = self._build_sampler(level, unbumped.sticks)
        sampler.lanes = unbumped.lanes
        sampler.is_bumped = True
        return sampler

    def _build_sampler(self, level: int, gaussian_sticks: int | None) -> ExtremesSampler:
        if self._has_exact_increments:
            coarse_sticks = self._sticks[level - 1] if level > 0 else None
            return ExactSampler(self._setup, self._increments, self._sticks[level], coarse_sticks)
        if self._has_one_level and self._method.cutoff is None:  # the jumps are finitely many, and all are kept
            return GaussianSampler(self._setup, (0.0,), is_coupled=False, sticks=gaussian_sticks)
        return GaussianSampler(self._setup, self._band_cutoffs(level), is_coupled=level > 0, sticks=gaussian_sticks)

    def _band_cutoffs(self, level: int) -> tuple[float, ...]:
        """Returns the cutoffs that part a level's jumps into bands. They end with the coarse one and the fine one.

        The largest jumps have a band of their own, which keeps their tail however many small ones there are.
        """
        if self._method.cutoff is None:
            large_jumps = self._cutoffs[0]
            cutoffs = self._cutoffs[max(level - 1, 0) : level + 1]
        else:
            large_jumps = _LARGE_JUMP_SHARE * _typical_move(self._setup.model, self._setup.horizon)
            cutoffs = [self._method.cutoff]
        if large_jumps > cutoffs[0]:
            return (large_jumps, *cutoffs)
        return tuple(cutoffs)
