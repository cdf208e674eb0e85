"""What the methods share under a surface: its fits, how well they reprice it, and what differences of them leave out."""

from collections.abc import Sequence

import numpy as np

from saltus.contracts.results import Notice
from saltus.market.surface_model import SurfaceModel
from saltus.surfaces.fit import LocalVolatilities
from saltus.surfaces.fits import fit_of, local_volatilities

PRICE_FLOOR, GREEK_FLOOR = 2e-6, 1e-4
"""Of an output's size: the errors of a fit's tables, and of its bumps, which no finer level removes."""

REPRICED_WITHIN = 5e-5
"""Of the forward."""


def local_volatilities_of(models: Sequence[SurfaceModel]) -> LocalVolatilities:
    """Returns a lane for each of some models that are near the same one."""
    return local_volatilities(models[0].near.surface.quotes, [model.fitted.surface.quotes for model in models])


def missed_quotes(model: SurfaceModel, horizon: float) -> list[Notice]:
    """Returns a warning if the fit misses a quote that a trade up to the horizon rests on."""
    surface = model.near.surface
    quotes = surface.quotes
    is_read = quotes.expiry_of <= np.searchsorted(surface.times, horizon * (1 - 1e-12))
    misses = np.abs(fit_of(quotes).values - quotes.values(quotes.deviations)) * is_read
    if misses.max() <= REPRICED_WITHIN:
        return []
    message = (
        f"No sound local volatility quite gives the surface: it misses the volatility {surface.describe(int(misses.argmax()))} "
        f"by {1e4 * misses.max():.2g} basis points of the forward. The figures are those of the nearest sound surface."
    )
    return [Notice(code="surface_not_met", message=message)]
