"""What a result must say if the model of a surface does not quite reprice it."""

import numpy as np

from saltus.contracts.results import Notice
from saltus.market.surface_model import SurfaceModel
from saltus.methods.grid.stepping.variance.leverage import leverage_of
from saltus.surfaces.fit import REPRICED_WITHIN
from saltus.surfaces.fits import fit_of

_CODE = "surface_not_met"


def missed_quotes(model: SurfaceModel, horizon: float) -> list[Notice]:
    """Returns a warning if the local volatility misses a quote that a trade up to the horizon rests on."""
    surface, quotes = model.surface, model.surface.quotes
    is_read = quotes.expiry_of <= np.searchsorted(surface.times, horizon * (1 - 1e-12))
    misses = fit_of(quotes).misses * is_read
    if misses.max() <= REPRICED_WITHIN:
        return []
    message = (
        f"No sound local volatility quite gives the surface: it misses the volatility {surface.describe(int(misses.argmax()))} "
        f"by {1e4 * misses.max():.2g} basis points of the forward. The figures are those of the nearest sound surface."
    )
    return [Notice(code=_CODE, message=message)]


def surface_warnings(model: SurfaceModel, horizon: float, reads_leverage: bool) -> list[Notice]:
    error = leverage_of(model, horizon).error if reads_leverage and model.has_stochastic_variance else 0.0
    message = (
        f"With so wild a variance, the leverage may miss the surface by {1e4 * error:.2g} basis points of the forward: "
        "lower sigma_v, or bring rho nearer to 0."
    )
    return missed_quotes(model, horizon) + [Notice(code=_CODE, message=message)] * (error > REPRICED_WITHIN)
