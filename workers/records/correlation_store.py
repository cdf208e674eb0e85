"""A desk's correlation matrices: checked and estimated as they are stored, and written into the requests that name them."""

from collections.abc import Sequence
from datetime import date

from saltus.contracts.baskets import CorrelationMatrix, Correlations, FromHistory, Matrix
from saltus.errors import refusal
from saltus.market.correlations import among, matrix_of
from saltus.planning.history import with_estimated
from workers.records.marks_store import MarksStore
from workers.records.record_store import RecordStore


def matrix_to_store(records: RecordStore, given: Matrix | FromHistory) -> Matrix:
    """Returns a matrix, estimated if need be; or refuses one that lacks a pair, or that no prices can have."""
    if isinstance(given, FromHistory):
        if len(set(given.underlyings)) < 2:
            raise refusal("correlations.underlyings", "Name the underlyings to estimate them for: two or more")
        found, _ = MarksStore(records).find(dict.fromkeys(given.underlyings, date.min))
        estimate = with_estimated(given, {name: each.marks for name, each in found.items()}, ())
        assert isinstance(estimate, dict)
        return estimate
    names = list(dict.fromkeys([*given, *(name for row in given.values() for name in row)]))
    if len(names) < 2:
        raise refusal("correlations", 'Give at least one pair, as {"A": {"B": 0.6}}')
    matrix_of(given, names)
    return given


def stored_matrix(records: RecordStore, name: str) -> Matrix:
    """Returns a matrix by its name, or refuses that."""
    record = records.read("correlations", name).checked()
    if not record.has_body:
        raise refusal("correlations", f"No matrix is stored as {name!r}: GET /v1/correlations lists them")
    matrix = record.parsed(CorrelationMatrix).correlations
    assert isinstance(matrix, dict)
    return matrix


def written_in(records: RecordStore, given: Correlations | None, names: Sequence[str]) -> Correlations | None:
    """Returns a request's correlations, with what a stored matrix has of some underlyings in place of its name."""
    return among(stored_matrix(records, given), names) if isinstance(given, str) else given
