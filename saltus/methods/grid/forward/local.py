"""The puts under a surface, by Dupire's equation. Heston's model with leverage has the same, by its construction."""

import numpy as np

from saltus.market.surface_model import SurfaceModel
from saltus.methods.common.surfaces import local_volatilities_of
from saltus.methods.grid.forward.puts import Puts
from saltus.numerics.arrays import Array
from saltus.surfaces.dupire import StrikeAxis
from saltus.surfaces.fit import SPACING
from saltus.surfaces.fits import fit_of

_SMALLEST_SHARE = 0.7  # of the shortest option's deviation: the widest that the axis's even part may be


def puts_under_surface(models: list[SurfaceModel], maturities: Array, strikes: Array, level: int) -> list[Puts]:
    """Returns the puts under each of some models, which differ only in their quotes' volatilities."""
    near, times = models[0].near, np.unique(maturities)
    pieces = models[0].placed(times).pieces
    width = min(fit_of(near.surface.quotes).width, _SMALLEST_SHARE * near.deviation(times[0]))
    axis = StrikeAxis(width, near.deviation(times[-1]), SPACING * 2.0 ** (1 - level))
    all_calls, found = local_volatilities_of(models).calls(axis, pieces), np.empty((3, len(strikes), len(models)))
    piece_of = np.searchsorted(pieces.ends, maturities - 1e-13)
    for piece in np.unique(piece_of):
        calls, own = all_calls[piece], piece_of == piece
        reader, means = axis.reader(strikes[own]), axis.means(calls)
        found[:, own] = np.broadcast_arrays(reader(calls) - means + strikes[own, None], reader(calls, 1) + 1, means)
    return [Puts(*own) for own in found.transpose(2, 0, 1)]
