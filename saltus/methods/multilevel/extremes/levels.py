"""The levels of a stick-breaking run: geometric cutoffs for SBG, and more sticks for exact increments."""

import math
from functools import cached_property

from saltus.contracts.methods import StickBreaking
from saltus.laws.jumps import jump_rate
from saltus.methods.multilevel.extremes.exact import ExactSampler
from saltus.methods.multilevel.extremes.gaussian import GaussianSampler
from saltus.methods.multilevel.extremes.increments import Tabulated, TimeChange, increments_for
from saltus.methods.multilevel.extremes.sticks import ExtremesSampler, ExtremesSetup

_FIRST_JUMPS = 8  # on a path of the coarsest level: fewer would cost no less
_MOST_JUMPS = 3e6
_FIRST_STICKS = 5
_MORE_STICKS = 4


class StickLevels:
    def __init__(self, setting: ExtremesSetup, method: StickBreaking, like: "StickLevels | None" = None) -> None:
        """A bumped setting keeps the cutoffs and the sticks of the one that it is `like`."""
        self._setting, self._method, self._like = setting, method, like
        self._one_level = bool(method.cutoff) or setting.model.has_finite_activity
        self._exact = method.increments == "exact" and not self._one_level

    @cached_property
    def _increments(self) -> TimeChange | Tabulated:
        return increments_for(self._setting)

    @cached_property
    def _cutoffs(self) -> list[float]:
        if self._like:
            return self._like._cutoffs
        model, horizon = self._setting.model, self._setting.horizon
        cutoff = spread = model.deviation(max(horizon, 1.0))
        while jump_rate(model, cutoff) * horizon < _FIRST_JUMPS and cutoff > 0.05 * spread * min(horizon, 1.0):
            cutoff /= 1.5
        index = math.log(max(jump_rate(model, cutoff / 256), 1e-300) / max(jump_rate(model, cutoff / 64), 1e-300), 4)
        ratio, cutoffs = 4 ** (1 / max(index, 1.0)), [cutoff]
        while len(cutoffs) < 3 or (len(cutoffs) < 14 and jump_rate(model, cutoffs[-1] / ratio) * horizon < _MOST_JUMPS):
            cutoff /= ratio
            if jump_rate(model, cutoff) > jump_rate(model, cutoffs[-1]) or cutoff < 1e-12:  # atoms may be far apart
                cutoffs.append(cutoff)
        return cutoffs

    @cached_property
    def _sticks(self) -> list[int]:
        if (pinned := self._method.sticks) is not None:
            return sorted({max(pinned - k * _MORE_STICKS, 0) for k in range(3)})
        return list(range(_FIRST_STICKS, 64, _MORE_STICKS))

    @property
    def count(self) -> int:
        return 1 if self._one_level else len(self._sticks if self._exact else self._cutoffs)

    def decay(self, rough: bool) -> float:
        """By theory, a level leaves no more than this share of the bias before it."""
        if self._exact:
            return float((2 / 3) ** (self._sticks[-1] - self._sticks[-2]))
        return 0.0 if self._one_level else float((self._cutoffs[1] / self._cutoffs[0]) ** (0.5 if rough else 0.75))

    def sampler(self, level: int) -> ExtremesSampler:
        setting, method = self._setting, self._method
        like = self._like.sampler(level) if self._like else None
        sticks = int(like.description["sticks"] or 0) if like else method.sticks
        sampler: ExtremesSampler
        if self._exact:
            sampler = ExactSampler(
                setting, self._increments, self._sticks[level], self._sticks[level - 1] if level else None
            )
        elif self._one_level and not method.cutoff:
            sampler = GaussianSampler(setting, (0.0,), False, sticks)
        else:
            # The largest jumps have a band of their own, which keeps their tail however many small ones there are.
            cutoffs = [method.cutoff] if method.cutoff else self._cutoffs[max(level - 1, 0) : level + 1]
            top = setting.model.deviation(max(setting.horizon, 1.0)) / 4 if method.cutoff else self._cutoffs[0]
            sampler = GaussianSampler(setting, (*[top] * (top > cutoffs[0]), *cutoffs), level > 0, sticks)
        if like:
            sampler.lanes, sampler.common = like.lanes, True
        return sampler
