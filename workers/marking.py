"""Whether a calibration's fit becomes an underlying's marks."""

from typing import NamedTuple, cast

from redis import Redis

from saltus.contracts.calibration import CalibrationRequest, CalibrationResult
from saltus.contracts.market import Market
from saltus.contracts.results import Notice
from saltus.contracts.risk import Marks
from saltus.errors import InvalidRequest
from workers.record_store import Packed, RecordStore, packed


class NewMarks(NamedTuple):
    """Marks that succeed.lua is to store, unless those that they replace have changed since they were read."""

    replaced_updated_at: bytes = b""
    """Empty if the underlying had no marks."""
    record: Packed = Packed()


def marked(
    client: Redis, request: CalibrationRequest, result: CalibrationResult
) -> tuple[CalibrationResult, NewMarks | None]:
    """Returns the result, saying what became of the fit, and the marks to store with it. A poor fit replaces none.

    What the request's market leaves out is kept from the marks as they are now, which may have changed while it waited.
    """
    name, market = request.store_as, result.market
    if name is None or market is None:
        return result, None
    # The time is read first, so that any change after the marks are read is noticed.
    updated_at = cast(bytes | None, client.hget(f"saltus:stored:underlyings:{name}", "updated_at"))
    stored = RecordStore(client).read_many("underlyings", [name]).get(name)
    if stored:
        try:
            market = _completed(market, Marks.model_validate_json(stored.body).market)
        except InvalidRequest as refused:
            return _not_stored(result, f"{name} keeps its marks, as its closes and these are too many: {refused}"), None
        result = result.model_copy(update={"market": market})

    fault = None
    if result.rmse_volatility > request.max_rmse:
        fault = f"its error of {result.rmse_volatility:.2%} is above max_rmse"
    elif not result.converged:
        fault = "it did not converge"

    if fault and stored:
        return _not_stored(result, f"{name} keeps its marks, as this fit is poor: {fault}."), None
    notices = (
        [Notice(code="poor_fit", message=f"{name} had no marks, so it has this fit, but {fault}.")] if fault else []
    )
    record = packed(name, Marks(market=market, model=result.model).model_dump_json())
    result = result.model_copy(update={"stored_as": name, "warnings": [*result.warnings, *notices]})
    return result, NewMarks(updated_at or b"", record)


def _completed(market: Market, stored: Market) -> Market:
    """Returns the market with the stored calendar, currency and closes wherever it has none, or raises InvalidRequest."""
    kept = {
        "calendar": market.calendar or stored.calendar,
        "currency": market.currency or stored.currency,
        "history": dict(sorted((stored.history | market.history).items())),
    }
    return Market.parse(dict(market) | kept)


def _not_stored(result: CalibrationResult, message: str) -> CalibrationResult:
    return result.model_copy(update={"warnings": [*result.warnings, Notice(code="marks_not_stored", message=message)]})
