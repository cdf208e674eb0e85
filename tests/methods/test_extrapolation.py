"""The limit of a sequence of levels, and whether its error is trusted."""

import numpy as np
import pytest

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
