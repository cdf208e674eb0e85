"""Decides whether a calibration's fit is stored as an underlying's marks, and builds that write."""

from pydantic import BaseModel

from saltus.contracts.books import Marks
from saltus.contracts.calibration import CalibrationResult
from saltus.contracts.results import Notice
from saltus.errors import InvalidRequest, refusal
from workers.records.marks_store import MarksStore, query_to_replace
from workers.records.record import Change, Record, Unreadable, Write
from workers.records.record_store import RecordStore
from workers.store.desks import Desk


class Marking(BaseModel):
    """What is known of a calibration with `store_as` when it is submitted. Its run keeps this until it ends."""

    key: str | None = None
    """The name of the API key that asked."""
    body_version: int | None = None
    """The version that last wrote the marks that it is to replace, or 0 if there were none."""


def marked(desk: Desk, name: str, marking: Marking, result: CalibrationResult) -> tuple[CalibrationResult, Write]:
    """Returns the result with `stored_as` or a warning added, and the write that stores the fit as its job ends."""
    assert result.market
    records, marks = RecordStore(desk), Marks(market=result.market, model=result.model)
    try:
        record = records.read("underlyings", name, query_to_replace(marks)).checked()
        change = _change(MarksStore(records), record, marks, marking, result)
    except (InvalidRequest, Unreadable) as refused:
        why = f"{refused.errors[0].message}." if isinstance(refused, InvalidRequest) else refused
        notice = Notice(code="marks_not_stored", message=f"The fit is not stored as {name}. {why}")
        return result.model_copy(update={"warnings": [*result.warnings, notice]}), Write()
    stored = result.model_copy(update={"stored_as": name, "warnings": [*result.warnings, *change.warnings]})
    return stored, Write.of(record, change, marking.key)


def _change(store: MarksStore, record: Record, marks: Marks, marking: Marking, result: CalibrationResult) -> Change:
    """Returns the change that stores the fit, or raises InvalidRequest with the reason that it must not."""
    day, stored_day = marks.market.valuation_date, record.version and record.version.valuation_date
    if result.is_poor:
        raise refusal("store_as", "It is poor: mend what poor_fit names, and fit again")
    if day and stored_day and stored_day > day:
        raise refusal("store_as", f"It is of {day}, and the marks are of {stored_day}: fit that day's chain")
    if marking.body_version not in (None, record.metadata.body_version):
        raise refusal("store_as", "The marks were written while it ran: fit again, to replace those")
    return store.replacement(record, marks)
