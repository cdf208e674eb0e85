"""The limit of a sequence of levels, whether its error is trusted, and the case that needs each margin on that."""

import math

import numpy as np
import pytest

from saltus.methods.common import extrapolation
from saltus.methods.common.extrapolation import Convergence, Limit, limit_of


def limit(changes):
    return limit_of(np.cumsum([0.0, *changes])[:, None], Convergence(is_smooth=False))


@pytest.mark.parametrize(
    ("changes", "is_slow"),
    [([0.15, -1.0, -0.4], True), ([0.1, 0.15, -1.0, -0.4], True), ([14.0, 0.15, -1.0, -0.4], False)],
)
def test_the_last_change_must_be_smaller_than_an_early_one(changes, is_slow):
    assert limit(changes).is_slow.item() == is_slow


@pytest.mark.parametrize(("trusts_agreement", "error"), [(True, 0.5), (False, 1.0)])
def test_two_ladders_that_agree_narrow_an_error_only_if_that_is_trusted(trusts_agreement, error):
    finer, coarser = (Limit(np.array([7.0]), np.array([each]), np.array([False])) for each in (1.0, 2.0))
    assert finer.narrowed_by(coarser, trusts_agreement).errors.item() == error


SMOOTH, STEPPING = Convergence(), Convergence(is_smooth=False)
SPLIT_EXERCISE = Convergence(is_smooth=False, hides_first_order=True)

# Figures that the grids gave on ever finer levels. Each truth is from a transform method, or else from far finer levels.
KNOCK_IN_RHO = STEPPING, [0.08838454536, 0.0304228935, 0.01470578111, 0.01069000386, 0.009604811067], 0.009394817
STALLED_RHO = STEPPING, [-0.3426024937, -0.219039749, -0.2098766719, -0.2132003752, -0.2136930676], -0.2150
TOUCH_THETA = STEPPING, [-0.1631051248, -0.1733559224, -0.1777455607, -0.1788534184, -0.1791309128], -0.179230
AMERICAN_CALL_RHO = STEPPING, [55.83680533, 55.27179191, 55.08034514], 55.15
AMERICAN_PRICE = STEPPING, [11.58682665, 11.62240861, 11.62359155, 11.62310756, 11.62298883], 11.622991
OVERSHOT_RHO = STEPPING, [-4.225958501, -4.175335577, -4.170673325], -4.184694
SNAPPED_RHO = SPLIT_EXERCISE, [-17.13957857, -17.39215629, -17.416792, -17.42319467], -17.43585
# Of variance gamma puts that are struck at the peak of their law.
CREEPING_DELTA = SMOOTH, [-0.6249932904, -0.6248052744, -0.6248124199, -0.624808772, -0.6248047665], -0.62478042
SWINGING_DELTA = SMOOTH, [-0.5241333669, -0.5061469988, -0.5207749536, -0.5078013631], -0.37539262
STUCK_DELTA = SMOOTH, [-0.4827565308, -0.4829133601, -0.4828529358, -0.4827174083], -0.49468129


def limit_of_greek(levels, convergence):
    return limit_of(np.column_stack([levels, levels]), convergence)  # the first column stands for the price


def is_honest(found, truth):
    return abs(found.values[1] - truth) <= found.errors[1] or found.is_slow[1]


@pytest.mark.parametrize(
    ("margin", "taken_away", "case"),
    [
        ("_LAST_MARGIN", 1.0, KNOCK_IN_RHO),
        ("_EARLIER_SHARE", extrapolation._CLEAN_EARLIER_SHARE, STALLED_RHO),
        ("_PLAIN_SHARE", 0.0, TOUCH_THETA),
        ("_CLEAN_RATIOS", (0.0, 5.5), AMERICAN_CALL_RHO),
        ("_CLEAN_RATIOS", (3.0, math.inf), STALLED_RHO),
        ("_CLEAN_EARLIER_SHARE", 0.0, AMERICAN_PRICE),
        ("_ROUGH_MARGIN", 1.0, OVERSHOT_RHO),
        ("_NOISY_SHARE", 0.0, SNAPPED_RHO),
        ("_USUAL_DECAY", extrapolation._SLOWEST_DECAY, CREEPING_DELTA),
        ("_SERIES_MARGIN", 1.0, SWINGING_DELTA),
        ("_SLOWEST_DECAY", math.inf, STUCK_DELTA),
    ],
)
def test_a_figure_leaves_its_bar_without_each_margin(margin, taken_away, case, monkeypatch):
    convergence, levels, truth = case
    assert is_honest(limit_of_greek(levels, convergence), truth)
    monkeypatch.setattr(extrapolation, margin, taken_away)
    assert not is_honest(limit_of_greek(levels, convergence), truth)


@pytest.mark.parametrize(
    ("margin", "convergence", "coarser", "finer", "truth"),
    [
        (
            "_DISTANCE_MARGIN",
            SPLIT_EXERCISE,
            [-23.63676665, -23.66591446, -23.66880261],
            [-23.54354362, -23.78697638, -23.74123561],
            -23.75397,
        ),
        (
            "_LEAST_AGREED_SHARE",
            STEPPING,
            [-2.977074646, -2.971468283, -2.97049012, -2.970229957],
            [-2.972850731, -2.970745678, -2.970295715, -2.970180511],
            -2.970137483,
        ),
    ],
    ids=["an American's rho", "a touch's rho"],
)
def test_so_does_one_from_two_ladders(margin, convergence, coarser, finer, truth, monkeypatch):
    def narrowed():
        trusts_agreement = len(finer) >= extrapolation.TERMS_NEEDED
        return limit_of_greek(finer, convergence).narrowed_by(limit_of_greek(coarser, convergence), trusts_agreement)

    assert is_honest(narrowed(), truth)
    monkeypatch.setattr(extrapolation, margin, 0.0)
    assert not is_honest(narrowed(), truth)
