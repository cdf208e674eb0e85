"""Richardson's extrapolation of figures that were found on ever finer levels, and the error that it leaves.

A *change* is the difference between two levels' figures, and a *revision* that between two extrapolations. The errors do
not rest on the order being what it should be. tests/methods/test_extrapolation.py has the case that needs each margin.
"""

from typing import NamedTuple

import numpy as np

from saltus.numerics.arrays import TINY, Array

TERMS_NEEDED = 4
"""So many levels give three extrapolations, and so two revisions from which to judge the last."""

_GAIN = 4  # by which an error of the second order falls from one level to the next
_ORDER_GAINED = 1.5  # a smooth sequence's extrapolations are taken to converge at this many times its own order

# An extrapolation's error is judged by its last revision, by the one before, in case the last was small by chance, and
# by the last change, since a kink that falls between nodes leaves a part that does not extrapolate.
_LAST_MARGIN, _EARLIER_SHARE, _PLAIN_SHARE = 1.5, 0.25, 0.1
_CLEAN_RATIOS = 3.0, 5.5  # of the last two changes. Between these, they show the second order
_CLEAN_EARLIER_SHARE = 0.08
_ROUGH_MARGIN = 2.0  # on a change that is all there is to go by
_NOISY_SHARE = 0.125  # of the last change but two, for a Greek whose sequence is noisy
_USUAL_DECAY = 0.65  # of the changes, from level to level. Those margins cover this much
_SLOWEST_DECAY = 0.9  # up to this, the changes to come are summed as a geometric series. Beyond it, nothing is known
_SERIES_MARGIN = 1.5

# The finer ladder's error is about the distance between the two. They may agree by chance, so its own bar still counts.
_DISTANCE_MARGIN, _LEAST_AGREED_SHARE = 3.0, 0.5


class Convergence(NamedTuple):
    """What is known of how a method's error falls as its spacing is halved."""

    order: int = 2
    is_smooth: bool = True
    """Whether no kink falls between its nodes. If one may, the order must be 2."""
    hides_first_order: bool = False
    """Whether exercise leaves an error of the first order, which that of the second may hide for several levels."""

    @property
    def gain(self) -> float:
        """By how much the error falls from one level to the next."""
        return 2.0**self.order


class Limit(NamedTuple):
    """What some sequences tend to. Each array has an entry for each sequence."""

    values: Array
    errors: Array
    is_slow: Array
    """Whether each sequence's changes shrink too slowly for its error to be trusted."""

    def narrowed_by(self, coarser: "Limit", trusts_agreement: bool) -> "Limit":
        """Returns the same values, with smaller errors where they are near the limit of a slightly coarser set of levels.

        With `trusts_agreement`, a small distance may take an error under both ladders' own.
        """
        distances, errors = np.abs(self.values - coarser.values), self.errors
        if trusts_agreement:
            agreed = np.clip(_DISTANCE_MARGIN * distances, _LEAST_AGREED_SHARE * errors, errors)
            errors = np.where(self.is_slow, errors, agreed)
        through_coarser = coarser.errors + _DISTANCE_MARGIN * distances
        is_narrowed = ~coarser.is_slow & (through_coarser < errors)
        return Limit(self.values, np.where(is_narrowed, through_coarser, errors), self.is_slow & ~is_narrowed)


def limit_of(sequences: Array, convergence: Convergence, is_wary: bool = False) -> Limit:
    """Returns the limits of sequences that have a row for each level, and the price in the first column.

    Changes that show the second order narrow the error, unless `is_wary`.
    """
    changes = np.diff(sequences[-TERMS_NEEDED:], axis=0)
    extrapolated = sequences[-len(changes) :] + changes / (convergence.gain - 1)
    least, most = np.outer(_CLEAN_RATIOS, changes[-1] ** 2)
    is_clean = (least < changes[-2] * changes[-1]) & (changes[-2] * changes[-1] < most) & (not is_wary)
    revisions = np.abs(np.diff(extrapolated, axis=0))
    if len(sequences) < TERMS_NEEDED:
        return Limit(extrapolated[-1], *_errors_of_three(np.abs(changes), revisions, is_clean, convergence))
    errors, is_slow = _errors_of_four(np.abs(changes), revisions, is_clean, convergence)
    # One early change may be small by chance, so the last is held to the larger of two, where there are two.
    early_changes = np.abs(np.diff(sequences[-TERMS_NEEDED - 1 : -2], axis=0))
    has_grown = (np.abs(changes[-1]) > early_changes.max(0)) & ~is_clean
    return Limit(extrapolated[-1], errors, is_slow | has_grown)


def _errors_of_three(changes: Array, revisions: Array, is_clean: Array, known: Convergence) -> tuple[Array, Array]:
    """Returns a `Limit`'s errors and `is_slow` from three levels, which cannot show that extrapolating has gained anything."""
    (first, second), (revision,) = changes, revisions
    is_slow = second > first / 2
    rough = np.maximum(_ROUGH_MARGIN * revision, np.maximum(second, first / _GAIN))
    of_finest = np.maximum(_LAST_MARGIN * revision, second / (_GAIN - 1))
    is_trusted = is_clean & (not known.hides_first_order)
    return np.where(is_trusted, of_finest, rough * np.where(is_slow, _ROUGH_MARGIN, 1)), is_slow


def _errors_of_four(changes: Array, revisions: Array, is_clean: Array, known: Convergence) -> tuple[Array, Array]:
    """Returns a `Limit`'s errors and `is_slow`, from the last four levels."""
    (first, second, third), (earlier, last) = changes, revisions
    if known.is_smooth:
        least = earlier / known.gain**_ORDER_GAINED
    else:
        least = np.maximum(np.where(is_clean, _CLEAN_EARLIER_SHARE, _EARLIER_SHARE) * earlier, _PLAIN_SHARE * third)
    errors = np.maximum(_LAST_MARGIN * last, least)
    is_early = second > 2 * first / known.gain  # the sequence has only just begun to converge, and may have overshot
    last_change = np.maximum(third, second / known.gain)
    errors = np.where(is_early, np.maximum(errors, last_change), errors)
    if known.hides_first_order:  # the boundary snaps to a node, which makes a Greek noisy: two changes may be small
        errors[1:] = np.maximum(errors, np.maximum(last_change, _NOISY_SHARE * first))[1:]
    decay = np.minimum(third / (np.maximum(second, _USUAL_DECAY * first) + TINY), _SLOWEST_DECAY)
    to_come = np.where(decay > _USUAL_DECAY, _SERIES_MARGIN * third * decay / (1 - decay), 0.0)
    return np.maximum(errors, to_come), decay == _SLOWEST_DECAY


def last_revisions(sequences: Array) -> Array:
    """Returns how far the finest level revised each extrapolation, for errors of the second order."""
    earlier, last = np.diff(sequences[-3:], axis=0)
    revisions: Array = np.abs(_GAIN * last - earlier) / (_GAIN - 1)
    return revisions


def error_under_ripple(sequences: Array) -> Array:
    """Returns the errors of limits whose figures carry a ripple of the second order, with a new phase on each level.

    A ripple does not extrapolate. It may be the whole of the last change, or cancel that, so the one before counts too.
    """
    earlier, last = np.abs(np.diff(sequences[-3:], axis=0))
    errors: Array = np.maximum(last, _ROUGH_MARGIN * earlier / _GAIN) + last / (_GAIN - 1)
    return errors


def error_of_last(sequences: Array) -> Array:
    """Returns the errors of the finest level's figures, for those that move from node to node and so do not extrapolate."""
    earlier, last = np.abs(np.diff(sequences[-3:], axis=0))
    errors: Array = _ROUGH_MARGIN * np.fmax(last, _EARLIER_SHARE * earlier)
    return errors
