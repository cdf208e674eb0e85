"""What the methods share under a surface: its fits, and what differences of them leave out."""

from collections.abc import Sequence

from saltus.market.surface_model import SurfaceModel
from saltus.surfaces.fit import LocalVolatilities
from saltus.surfaces.fits import local_volatilities

PRICE_FLOOR, GREEK_FLOOR = 2e-6, 1e-4
"""Of an output's size: the errors of a fit's tables, and of its bumps, which no finer level removes."""


def local_volatilities_of(models: Sequence[SurfaceModel]) -> LocalVolatilities:
    """Returns a lane for each of some models that are near the same one."""
    return local_volatilities(models[0].near.surface.quotes, [model.fitted.surface.quotes for model in models])
