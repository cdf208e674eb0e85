"""The units of a chain's strikes, prices and volatilities, and which are calls, where only the numbers show it."""

import statistics
from collections.abc import Iterator
from itertools import pairwise

from app.uploads.chains.listing import ChainRows, OptionRow
from saltus.contracts.calibration import FARTHEST_STRIKES, has_strike_near
from saltus.contracts.results import Notice
from saltus.errors import refusal
from saltus.spreadsheets.cells import cell_text

_PERCENTAGES_ABOVE = 3  # a median volatility beyond this is written in percent
_STEEPEST_IN_THOUSANDTHS = 0.002  # a price moves by at most as much as its strike does
_DEAREST_IN_COINS = 1.05  # a call is worth less than its coin


def settle_rights(options: list[OptionRow], listing: ChainRows, given: str | None) -> None:
    """Makes each option with no right a call or a put: as the caller says or, side by side, as its prices' slope shows."""
    if given and any(option.right not in (None, given) for option in options):
        raise refusal("right", "The file says which are calls and which are puts: remove it")
    if "implied_volatility" in listing.quoted or all(option.right for option in options):
        return
    count = len(listing.columns.blocks)
    for block in range(count):
        own = [option for option in options if option.block == block]
        slopes = list(_slopes(own))
        rises, falls = sum(slope > 0 for slope in slopes), sum(slope < 0 for slope in slopes)
        shown = None if max(rises, falls) <= 3 * min(rises, falls) else "put" if rises > falls else "call"
        right = given if count == 1 else shown
        if right is None:
            alone = "give right=call or right=put, or name the column that says with map=HEADING:right"
            cure = alone if count == 1 else "head the columns Call Bid, Put Bid and so on"
            raise refusal("right", f"The file does not say which options are calls: {cure}")
        for option in own:
            option.right = option.right or right


def _slopes(options: list[OptionRow]) -> Iterator[float]:
    """Yields how the price moves with the strike, from each option to the next of its kind."""
    for earlier, later in pairwise(options):
        is_alike = (earlier.expiry, earlier.right) == (later.expiry, later.right) and earlier.strike != later.strike
        if is_alike and earlier.amounts[-1] and later.amounts[-1]:
            yield (later.amounts[-1] - earlier.amounts[-1]) / (later.strike - earlier.strike)


def settle_strikes(options: list[OptionRow], listing: ChainRows, spot: float | None) -> Iterator[Notice]:
    """Divides strikes that are in thousandths, and refuses any others that are nowhere near the spot."""
    strikes = {option.strike for option in options}
    if spot is None:
        are_thousandths = listing.columns.layout.strikes_in_thousandths and _look_like_thousandths(options, listing)
    else:
        are_thousandths = not has_strike_near(spot, strikes)
        if are_thousandths and not has_strike_near(1000 * spot, strikes):
            span = f"The strikes run from {min(strikes):g} to {max(strikes):g}"
            cure = "check that both are in the same units, and of the same underlying"
            raise refusal(
                "body", f"{span}, and none is within a factor of {FARTHEST_STRIKES} of the spot {spot:g}: {cure}"
            )
    if are_thousandths:
        for option in options:
            option.strike /= 1000
        if not listing.columns.layout.strikes_in_thousandths:
            yield Notice(code="units_inferred", message="The strikes were read as thousandths, as the spot shows.")


def _look_like_thousandths(options: list[OptionRow], listing: ChainRows) -> bool:
    in_order = sorted(options, key=lambda option: (option.expiry, option.right or "", option.strike))
    slopes = [] if "implied_volatility" in listing.quoted else list(map(abs, _slopes(in_order)))
    return (
        all(option.strike % 10 == 0 for option in options)
        and statistics.median(slopes or [0]) < _STEEPEST_IN_THOUSANDTHS
    )


def settle_prices(options: list[OptionRow], listing: ChainRows, spot: float | None) -> Iterator[Notice]:
    """Turns volatilities in percent into shares, and prices in coins into money."""
    if "implied_volatility" in listing.quoted:
        heading = listing.columns.heading_of("implied_volatility")
        has_signs = any("%" in cell_text(cell) for cell in listing.distinct("implied_volatility"))
        given = [option.amounts[0] for option in options if option.amounts[0]]
        if not has_signs and ("%" in heading or statistics.median(given or [0]) > _PERCENTAGES_ABOVE):
            _multiply(options, 0.01)
            if "%" not in heading:
                yield Notice(code="read_as_percent", message=f"The column {heading} was read as percentages.")
    elif coin := _coin_of_prices(options):
        if spot is None:
            raise refusal("spot", f"The prices are in {coin}, and the file does not say what one costs: give it")
        _multiply(options, spot)
        yield Notice(code="units_inferred", message=f"The prices were read as {coin}, at {spot:g} each.")


def _coin_of_prices(options: list[OptionRow]) -> str | None:
    """Returns the coin in which the prices are quoted, as on Deribit; or None if they are in money."""
    contract = options[0].contract
    if not contract or contract.settled_in != contract.root:
        return None
    own = [option for option in options if option.right == "call"] or options
    return contract.root if statistics.median(option.amounts[-1] for option in own) <= _DEAREST_IN_COINS else None


def _multiply(options: list[OptionRow], factor: float) -> None:
    for option in options:
        option.amounts = tuple(amount * factor for amount in option.amounts)
