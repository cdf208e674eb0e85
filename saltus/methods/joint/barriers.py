"""The levels and the dates at which a program's payoff can jump, and whether paths can be moved there."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from saltus.methods.joint.levels import read_levels
from saltus.methods.joint.members import RHO
from saltus.methods.joint.motions.clocks import Clocks
from saltus.methods.joint.paths import Paths
from saltus.methods.joint.payoffs import DatedClaim
from saltus.numerics.arrays import Array
from saltus.programs.operations import CONDITIONS, Code
from saltus.programs.tape import CODE, DATE

_LEAST_WATCHED = 25  # dates. A level that is read on fewer is crossed on each of them
_MOST_CROSSINGS = 100  # of one path. Each runs the whole program twice
_LEAST_EIGENVALUE, _MOST_RHO = 5e-3, 0.99  # beyond these the common shock is too small to help
_LEAST_CLOCK = 0.25  # by the first barrier: a shorter clock is so often near 0 that the shock's density has no variance
_LEAST_SHARE = 0.05  # of the widest member's deviation, that the narrowest has: the shock is no wider than that one
_FAR = 1e-6  # of the level: so low a barrier is never reached


class Barriers(NamedTuple):
    """Each is a level on a date."""

    dates: Array
    levels: Array
    anchors: Array
    """The date up to which the shock acts that moves a path there."""


class ClaimsBarriers(NamedTuple):
    """All those of one claim."""

    single: Barriers
    watched: list[Barriers]
    """Each has one level on many dates, as a daily knock-in has. A path is moved to only two of them."""
    start: float
    """The level on the first date, if nothing moves."""

    @property
    def crossings(self) -> int:
        return len(self.single.dates) + 2 * len(self.watched)


def barriers_of(claim: DatedClaim) -> ClaimsBarriers:
    """Returns the barriers of a claim's conditions on its level."""
    paths, law = claim.paths, claim.paths.laws.today
    tape = claim.under(law).tape
    places = tape.places(*(code for code in CONDITIONS if code != Code.GREATER))
    found = np.unique(np.column_stack([tape.operations[places, DATE], tape.numbers[places, 0]]), axis=0)
    start = float(read_levels(paths.level, law.centres, law.offsets, np.zeros((*law.deviations.shape, 1)))[0][0, 0])
    found = found[found[:, 1] > _FAR * start]
    dates, levels = found[:, 0].astype(int), found[:, 1].copy()
    # The readings of a continuous schedule are all crossed alike, as most of their noise then cancels.
    least = 2 if paths.problem.claim.continuously_monitored else _LEAST_WATCHED
    distinct, counts = np.unique(levels, return_counts=True)
    watched = [levels == level for level in distinct[counts >= least]]
    is_single = np.isin(levels, distinct[counts < least])
    return ClaimsBarriers(
        Barriers(dates[is_single], levels[is_single], dates[is_single]),
        [Barriers(dates[own], levels[own], np.full(own.sum(), dates[own][-1])) for own in watched],
        start,
    )


def can_be_crossed(claims: Sequence[DatedClaim], paths: Paths) -> bool:
    """Returns whether all the claims' jumps are at a few barriers, and the members have a common shock."""
    level, law = paths.level, paths.laws.today
    if law.leverages or law.cash.any():  # a common shock would not scale the prices
        return False
    if len(level.named) or (level.scales < 0).any() or any(map(_jumps_elsewhere, claims)):
        return False
    found = list(map(barriers_of, claims))
    if not all(0 < each.crossings <= _MOST_CROSSINGS for each in found):
        return False
    first = min(own.dates[0] for each in found for own in (each.single, *each.watched) if len(own.dates))
    return _has_common_shock(paths, level.counts[first])


def _jumps_elsewhere(claim: DatedClaim) -> bool:
    """Returns whether it has a choice, or compares what varies continuously and is not the level."""
    tape = claim.under(claim.paths.laws.today).tape
    is_general = tape.operations[tape.places(*CONDITIONS), CODE] == Code.GREATER
    if claim.has_choices or not is_general.any():
        return claim.has_choices
    return not claim.pilot.bands or bool(claim.pilot.bands.is_narrow[is_general].any())


def _has_common_shock(paths: Paths, steps: int) -> bool:
    """Returns whether the members have one that is large enough, after so many steps."""
    law = paths.laws.today
    shortest_clock = (law.rates[:steps, 0] + law.rates[:steps, 1:].min(1)).sum()
    if not steps or (isinstance(paths.motions[0], Clocks) and shortest_clock < _LEAST_CLOCK):
        return False
    deviations = [paths.problem.of_member(name).deviation for name in paths.laws.names]
    return bool(
        paths.laws.least_eigenvalue > _LEAST_EIGENVALUE
        and np.abs(law.parameters[:, RHO]).max() < _MOST_RHO
        and min(deviations) > _LEAST_SHARE * max(deviations)
    )
