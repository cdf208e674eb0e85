"""What a basket's run does next: which tallies take more paths, and which approximations are refined."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from saltus.methods.core.simulated import MOST_FOR_GREEKS, NANOSECONDS_FOR_FAINT_GREEKS
from saltus.methods.joint.error_bars import ErrorBars, Tally
from saltus.methods.joint.estimators import Group
from saltus.methods.joint.sampler import Knob, Sampler, Setting
from saltus.numerics.arrays import Array

_REFINE_ABOVE, _REFINE_TO = 0.6, 0.5  # of the error that is allowed
_MOST_REFINEMENTS_AT_ONCE = 3
_MOST_BIAS_SHARE = 0.8
_OF_SOBOL = 0.8  # the power of the growth that independent paths would need, which Sobol points are taken to need
_NANOSECONDS_FOR_ANY_GREEK = 1e9  # that it may take to narrow one which it cannot make usable
_WORTH_DOUBLING, _MOST_DOUBLINGS = 1.2, 3


@dataclass
class Round:
    """Nothing is left to do if both are empty."""

    growths: dict[int, int] = field(default_factory=dict)
    """By a tally's place, the power of two by which its paths grow."""
    settings: dict[Group, Setting] = field(default_factory=dict)
    """Of the groups that start again."""
    share_done: float = 1.0


def next_round(
    sampler: Sampler, tallies: Sequence[Tally], bars: ErrorBars, tolerances: Array, usable: Array, may_refine: bool
) -> Round:
    """Returns the next round. An output must meet its tolerance, and is made `usable` if that does not take too long."""
    _, std_errors, biases = bars.figures
    costs = np.array([tally.paths * sampler.nanoseconds(tally.view) for tally in tallies])
    of_price = sum(cost for cost, tally in zip(costs, tallies, strict=True) if tally.view.group is Group.PRICE)
    most = max(MOST_FOR_GREEKS * of_price, NANOSECONDS_FOR_FAINT_GREEKS)
    noises, likely, certain = np.moveaxis(np.array(bars.parts), 1, 0)
    allowed, found = np.minimum(tolerances, usable), Round()
    for output in np.flatnonzero(np.hypot(std_errors, biases) > allowed).tolist():
        is_required, sure = math.isfinite(tolerances[output]), certain[:, output].sum() / allowed[output]
        weighted = noises[:, output] * np.sqrt(costs)
        room = allowed[output] * math.sqrt(1 - min(sure, _MOST_BIAS_SHARE) ** 2)
        growths = np.maximum(weighted / costs * weighted.sum() / room**2, 1.0) ** _OF_SOBOL
        spent, needed = costs[weighted > 0].sum(), float((growths * costs)[weighted > 0].sum())
        if not is_required and (spent > most or (needed > most and spent > _NANOSECONDS_FOR_ANY_GREEK)):
            continue
        found.share_done = min(found.share_done, spent / max(needed, 2 * spent, 1.0))
        if sure > _REFINE_ABOVE and biases[output] > std_errors[output]:
            worst = int(certain[:, output].argmax())
            wanted = math.log2(max(likely[worst, output] / (_REFINE_TO * allowed[output]), 2.0))
            if may_refine and _refine(sampler, tallies[worst], math.ceil(wanted), found):
                continue
            if sure > 1:
                continue
        if not weighted.any() or noises[:, output].sum() < (1 - _MOST_BIAS_SHARE) * allowed[output] / 4:
            continue  # what is left is rounding, or a bias that cannot be refined
        best = int((noises[:, output] ** 2 / costs).argmax())
        for place, growth in enumerate(growths.tolist()):
            if growth > _WORTH_DOUBLING or place == best:
                is_hopeful = is_required or needed <= most
                doublings = min(max(int(math.log2(growth)), 1), _MOST_DOUBLINGS) if is_hopeful else 1
                found.growths[place] = max(found.growths.get(place, 1), 2**doublings)
    return found


def _refine(sampler: Sampler, tally: Tally, times: int, found: Round) -> bool:
    """Refines a tally's knob up to so many times from its present setting, and returns whether it could at all."""
    (group, before, knob), setting = tally.view, list(found.settings.get(tally.view.group, tally.view.setting))
    assert knob is not None
    goal = before[knob] + min(times, 1 if knob is Knob.POLICY else _MOST_REFINEMENTS_AT_ONCE)
    while setting[knob] < goal and sampler.can_refine(tuple(setting), knob):
        setting[knob] += 1
    if setting[knob] > before[knob]:
        found.settings[group] = tuple(setting)
    return setting[knob] > before[knob]
