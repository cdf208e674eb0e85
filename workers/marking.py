"""Whether a calibration's fit becomes an underlying's marks."""

from redis import Redis

from saltus.contracts.calibration import CalibrationRequest, CalibrationResult
from saltus.contracts.results import Notice
from saltus.contracts.risk import Marks
from workers.record_store import Packed, packed


def marked(
    client: Redis, request: CalibrationRequest, result: CalibrationResult
) -> tuple[CalibrationResult, Packed | None]:
    """Returns the result, saying what became of the fit, and the marks to store with it. A poor fit replaces none."""
    name = request.store_as
    if name is None or result.market is None:
        return result, None
    fault = None
    if result.rmse_volatility > request.max_rmse:
        fault = f"its error of {result.rmse_volatility:.2%} is above max_rmse"
    elif not result.converged:
        fault = "it did not converge"

    if fault and client.exists(f"saltus:stored:underlyings:{name}"):
        notice = Notice(code="marks_not_stored", message=f"{name} keeps its marks, as this fit is poor: {fault}.")
        return result.model_copy(update={"warnings": [*result.warnings, notice]}), None
    notices = (
        [Notice(code="poor_fit", message=f"{name} had no marks, so it has this fit, but {fault}.")] if fault else []
    )
    marks = Marks(market=result.market, model=result.model)
    stored = result.model_copy(update={"stored_as": name, "warnings": [*result.warnings, *notices]})
    return stored, packed(name, marks.model_dump_json())
