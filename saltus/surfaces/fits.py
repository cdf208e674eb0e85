"""The fits that are kept, by the quotes that they depend on. Trades, Greeks and scenarios on one surface share them."""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from saltus.numerics.arrays import Array
from saltus.surfaces.fit import Fit, LocalVolatilities
from saltus.surfaces.quotes import Quotes
from saltus.surfaces.tents import changes_by_tents

_KEPT_FITS, _KEPT_REFITS = 64, 512


@lru_cache(_KEPT_FITS)
def fit_of(quotes: Quotes) -> Fit:
    return Fit(quotes)


@lru_cache(_KEPT_REFITS)
def _refitted(quotes: Quotes, nearby: tuple[Quotes, ...]) -> Array:
    fit, tents = fit_of(quotes), [each.tent for each in nearby if each.tent]
    return fit.volatilities.coefficients + changes_by_tents(fit, tents) if tents else fit.refitted(nearby)


def local_volatilities(quotes: Quotes, nearby: Sequence[Quotes]) -> LocalVolatilities:
    """Returns a lane for each of some quotes, which are the first ones or slight bumps of them."""
    own = fit_of(quotes).volatilities
    coefficients, lanes = own.coefficients.repeat(len(nearby), axis=2), defaultdict(list)
    for lane, each in enumerate(nearby):
        if each != quotes:
            lanes[each.layout, each.tent and each.tent.nodes].append(lane)
    for alike in lanes.values():
        coefficients[..., alike] = _refitted(quotes, tuple(nearby[lane] for lane in alike))
    return own._replace(coefficients=np.ascontiguousarray(coefficients))
