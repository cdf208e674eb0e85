"""Requests from a notebook: arrays, NumPy scalars, series and data frames become the lists and dicts of JSON.

pandas is optional, so its objects are known by what they can do.
"""

from collections.abc import Mapping
from datetime import date, datetime, time
from functools import reduce
from itertools import chain
from operator import methodcaller
from typing import Any

import numpy as np
from pydantic import ValidationInfo, model_validator

from saltus.contracts.base import Contract, composed
from saltus.contracts.books import Position
from saltus.spreadsheets.closes import PriceTable, closes_in

_PLAIN = frozenset({str, int, float, bool, type(None), date})
_CURVES = ("rate", "dividend_yield", "discount_rate")
_BY_NAME = ("", "market", "model", "product", "fx", "greek_tolerances", "tags", "terms", "spots", "initial", "weights")


class Request(Contract):
    """The whole of what a caller asks for."""

    @model_validator(mode="before")
    @classmethod
    def _made_plain(cls, data: Any, info: ValidationInfo) -> Any:
        return data if info.mode == "json" else cls.plain(data)

    @classmethod
    def plain(cls, data: Any) -> Any:
        return _plain(data, "")


def _plain(value: Any, field: object, underlying: str | None = None) -> Any:
    """Returns a value in Python's own types. `field` is the name that it was given under, within `underlying`'s marks."""
    if isinstance(value, dict):
        if field == "underlyings":
            return {name: _plain(each, "", composed(str(name))) for name, each in value.items()}
        if field == "discount_rates":
            return {currency: _plain(each, "rate") for currency, each in value.items()}
        if field == "correlations":
            return {name: _plain(each, "") for name, each in value.items()}
        if field == "history":
            return {_day_of_close(day): _plain(close, "") for day, close in value.items()}
        return {name: each if type(each) in _PLAIN else _plain(each, name, underlying) for name, each in value.items()}
    if isinstance(value, list | tuple | range):
        if set(map(type, value)) == {dict} and _PLAIN.issuperset(map(type, chain(*map(methodcaller("values"), value)))):
            return list(value)  # a ladder or a chain, seen to be plain in one pass
        return [each if type(each) in _PLAIN else _plain(each, "") for each in value]
    if isinstance(value, datetime | np.datetime64):
        return _day(value)
    if isinstance(value, np.generic | np.ndarray):
        if value.ndim and value.dtype.kind == "M":  # `tolist` would give nanoseconds as integers
            return [_day(each) for each in np.asarray(value)]
        return _plain(value.tolist(), field)
    if isinstance(value, Contract):
        return value
    if hasattr(value, "columns"):
        return _closes_of(value, underlying) if field == "history" else _plain(_of_frame(value, field), field)
    if hasattr(value, "to_list"):
        return _plain(_of_series(value, field), field)
    return _plain(dict(value), field, underlying) if isinstance(value, Mapping) else value


def _is_missing(value: Any) -> bool:
    return (
        value is None or type(value).__name__ in ("NAType", "NaTType") or (isinstance(value, float) and value != value)
    )


def _day(moment: datetime | np.datetime64) -> Any:
    """Returns the date of a midnight. Any other moment is left for the contract to refuse."""
    found = moment.astype("datetime64[us]").item() if isinstance(moment, np.datetime64) else moment
    if _is_missing(found) or not isinstance(found, datetime):
        return "NaT"
    return found.date() if found.time() == time() else found


def _day_of_close(key: Any) -> Any:
    """A close is its day's, whatever hour it is stamped with."""
    day = _plain(key, "")
    return day.date() if isinstance(day, datetime) else day


def _of_series(series: Any, field: object) -> Any:
    """Returns a series as a history, a curve, or named values, if it is one of those; and else as a list."""
    values = series.to_list()
    if not hasattr(series, "items"):  # it has no labels
        return values
    labels = list(series.index)
    if field == "history":
        return {day: close for day, close in zip(labels, values, strict=True) if not _is_missing(close)}
    if field in _CURVES:
        return {"times": labels, "zero_rates": values}
    if field in _BY_NAME and isinstance(labels[0], str):
        return dict(zip(labels, values, strict=True))
    return values


def _closes_of(frame: Any, underlying: str | None) -> dict[date, float]:
    """Reads a data frame as a file of prices is read. Its dates are in a column or its index, and a lone column is the close."""
    labels = list(frame.columns)
    headings = [[str(text) for text in label if text] if isinstance(label, tuple) else [str(label)] for label in labels]
    headings = [["close"]] if len(labels) == 1 else headings
    columns = [frame[label].to_list() for label in labels]
    if hasattr(frame, "index"):
        headings, columns = [[], *headings], [list(frame.index), *columns]
    field = f"underlyings.{underlying}.market.history" if underlying else "market.history"
    return closes_in(PriceTable(headings, enumerate(zip(*columns, strict=True), start=1)), underlying, field)


def _of_frame(frame: Any, field: object) -> Any:
    """Returns a data frame as what the field takes. As a rule, each row is an object and an empty cell is left out."""
    columns = {name: frame[name].to_list() for name in frame.columns}
    if field in ("returns", "volatility_moves", "term_structure", *_CURVES):
        return columns
    if field == "correlations":
        return {name: dict(zip(getattr(frame, "index", columns), own, strict=False)) for name, own in columns.items()}
    index_name = getattr(getattr(frame, "index", None), "name", None)
    if index_name and index_name not in columns:
        columns[index_name] = list(frame.index)
    rows = [
        {name: cell for name, cell in zip(columns, cells, strict=True) if not _is_missing(cell)}
        for cells in zip(*columns.values(), strict=True)
    ]
    if field in ("trades", "portfolio"):
        rows = list(map(_position, rows))
    return {"trades": rows} if field == "portfolio" else rows


def _position(row: dict[str, Any]) -> dict[str, Any]:
    """Returns a position from a flat row, in which the product's fields stand beside the position's own."""
    own = {name: row.pop(name) for name in Position.model_fields if name in row}
    if isinstance(own.get("id"), int):
        own["id"] = str(own["id"])
    for column in [name for name in row if str(name).startswith(("terms.", "state.", "schedules.", "basket."))]:
        *fields, name = column.split(".", 2 if column.startswith("basket.") else 1)
        reduce(lambda within, field: within.setdefault(field, {}), fields, row)[name] = row.pop(column)
    return own | (row if "product" in own else {"product": row})
