"""Whether a calibration's fit becomes an underlying's marks."""

from typing import NamedTuple, cast

from redis import Redis

from saltus.contracts.calibration import CalibrationRequest, CalibrationResult
from saltus.contracts.market import Market
from saltus.contracts.results import Notice
from saltus.contracts.risk import Marks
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

    The market gains the closes that are stored now, on the days for which the request gave none.
    """
    name, market = request.store_as, result.market
    if name is None or market is None:
        return result, None
    # The time is read first, so that any change after the marks are read is noticed.
    updated_at = cast(bytes | None, client.hget(f"saltus:stored:underlyings:{name}", "updated_at"))
    stored = RecordStore(client).read_many("underlyings", [name]).get(name)
    if stored:
        history = Marks.model_validate_json(stored.body).market.history | market.history
        market = Market.parse(dict(market) | {"history": dict(sorted(history.items()))})  # it may now be too long
        result = result.model_copy(update={"market": market})

    fault = None
    if result.rmse_volatility > request.max_rmse:
        fault = f"its error of {result.rmse_volatility:.2%} is above max_rmse"
    elif not result.converged:
        fault = "it did not converge"

    if fault and stored:
        notice = Notice(code="marks_not_stored", message=f"{name} keeps its marks, as this fit is poor: {fault}.")
        return result.model_copy(update={"warnings": [*result.warnings, notice]}), None
    notices = (
        [Notice(code="poor_fit", message=f"{name} had no marks, so it has this fit, but {fault}.")] if fault else []
    )
    record = packed(name, Marks(market=market, model=result.model).model_dump_json())
    result = result.model_copy(update={"stored_as": name, "warnings": [*result.warnings, *notices]})
    return result, NewMarks(updated_at or b"", record)
