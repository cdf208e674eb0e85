"""The Fourier method for many options at once, as columns: their prices and Greeks, in any number of worlds."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from saltus.market.greeks import Greek
from saltus.market.world import World
from saltus.methods.common.forwards import Solution
from saltus.methods.core.problem import OnePriceOptions
from saltus.methods.transform.fourier.shared_contour import Integrals, Transforms, contour_nodes
from saltus.methods.transform.fourier.smiles import DURATION, IN_FORWARD, TWICE_IN_FORWARD, transforms_of
from saltus.methods.transform.second_order import by_bumps, merged, needs_bumps
from saltus.models import model_of
from saltus.models.base import STRETCH, TIME
from saltus.models.transform import TransformModel
from saltus.numerics.arrays import Array, Number


def _chain_rule(greek: Greek, options: OnePriceOptions, durations: Array) -> dict[str, Number]:
    """Returns a Greek as multiples of the slopes that `transforms_of` names. The discount factor's slope is left out."""
    if greek.is_gamma:
        return {TWICE_IN_FORWARD: greek.forward_slope**2}
    parts = {IN_FORWARD: greek.log_forward_slopes(options.maturities)}
    if greek.wrt == TIME:
        parts[DURATION] = -greek.wrt_slope
    elif greek.wrt == STRETCH:
        parts[DURATION] = greek.wrt_slope * (greek.profile(options.maturities) if greek.profile else durations)
    elif greek.wrt:
        parts[greek.wrt] = greek.wrt_slope
    return parts


def value_options(options: OnePriceOptions, worlds: Sequence[World], greeks: Sequence[Greek]) -> Solution:
    """Returns outputs in today's money, by world, option and output. Worlds with one law share its transforms."""
    if bumped := list(filter(needs_bumps, greeks)):
        (world,) = worlds
        others = value_options(options, worlds, [greek for greek in greeks if not needs_bumps(greek)])
        return merged(greeks, others, by_bumps(world, bumped, lambda at, of: value_options(options, [at], of)))
    maturities, expiry_of = np.unique(options.maturities, return_inverse=True)
    integrals = Integrals(options.payoffs, expiry_of)
    figures = np.zeros((2, len(worlds), len(expiry_of), 1 + len(greeks)))
    latest: dict[tuple[TransformModel[Any], bytes], Transforms] = {}
    for place, world in enumerate(worlds):
        market, model = world.only.market, model_of(world.only.marks.model)
        durations = market.clock.at(maturities)
        parts = [_chain_rule(greek, options, durations[expiry_of]) for greek in greeks]
        wrt = tuple(dict.fromkeys(name for each in parts for name in each))
        law = model, durations.tobytes()
        with np.errstate(all="ignore"):  # an overflow shows in the errors
            if law not in latest:
                nodes = contour_nodes(model.is_peaked, model.deviation(float(durations.min())))
                latest = {law: transforms_of(model, durations, wrt, nodes)}
            rows = np.array(integrals.solve(latest[law], market.log_forwards_at_maturities(maturities)[expiry_of]))
            values, errors = figures[:, place]
            figures[:, place, :, 0] = rows[:, :, 0]
            for output, (greek, own) in enumerate(zip(greeks, parts, strict=True), start=1):
                multiples = {0: greek.log_discount_slopes(options.payment_times)}
                multiples |= {1 + wrt.index(name): multiple for name, multiple in own.items()}
                for column, multiple in multiples.items():
                    values[:, output] += multiple * rows[0, :, column]
                    errors[:, output] += np.abs(multiple) * rows[1, :, column]
            values[:, 0] = np.maximum(values[:, 0], 0.0)  # as in a report, which these options do not pass through
            figures[:, place] *= np.exp(world.discounting.log_discount(options.payment_times))[:, None]
    return Solution(*figures)
