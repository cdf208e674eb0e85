"""What the pages of stored data show."""

import json
from collections import Counter
from datetime import date
from itertools import islice

from saltus.contracts.books import Marks, Portfolio, tag_columns
from saltus.contracts.calibration import Chain
from saltus.contracts.scripts import Template
from saltus.contracts.tables import Table
from saltus.planning.held_baskets import underlyings_of
from workers.jobs.summaries import (
    counted,
    describe_market,
    describe_model,
    describe_product,
    describe_value,
    model_name,
)
from workers.records.record import Collection
from workers.schedules.schedule import Schedule

TITLES: dict[Collection, str] = {
    "portfolios": "Books",
    "underlyings": "Marks",
    "chains": "Chains",
    "schedules": "Schedules",
    "templates": "Templates",
    "correlations": "Correlations",
}

_OF_A_DEAL = ("price", "fees", "trade_date", "ended_on")
_MAX_ROWS, _MAX_TAG_COLUMNS, _MAX_CHARACTERS = 500, 30, 200


def contents(collection: Collection, body: bytes) -> tuple[list[str], list[Table]]:
    """Returns the lines of text and the tables that show a record's JSON body on its page."""
    match collection:
        case "portfolios":
            return _of_book(Portfolio.model_validate_json(body))
        case "underlyings":
            marks = Marks.model_validate_json(body)
            closes = [[str(day), f"{close:,.6g}"] for day, close in sorted(marks.market.history.items(), reverse=True)]
            lines = [describe_model(marks.model), describe_market(marks.market)]
            return lines, [Table("The latest closes", ["day", "close"], closes[:_MAX_ROWS])]
        case "chains":
            return _of_chain(Chain.model_validate_json(body))
        case "templates":
            template = Template.model_validate_json(body)
            events = [[describe_value(each.model_dump()["on"]), each.do] for each in template.events]
            terms = [[name, "required" if own is None else describe_value(own)] for name, own in template.terms.items()]
            return template.description.splitlines(), [
                Table("Terms", ["name", "default"], terms),
                Table("Events", ["on", "do"], events),
            ]
        case "correlations":
            matrix = json.loads(body)
            pairs = {tuple(sorted((a, b))): value for a, row in matrix.items() for b, value in row.items() if a != b}
            rows = [[*pair, f"{value:.4g}"] for pair, value in islice(pairs.items(), _MAX_ROWS)]
            return [f"{len(pairs):,} pairs"], [Table("Correlations", ["", "", "correlation"], rows)]
        case "schedules":
            schedule = Schedule.model_validate_json(body)
            book = schedule.request.portfolio
            lines = [
                f"At {schedule.cron} in {schedule.timezone}, it values {book if isinstance(book, str) else 'its own trades'}"
            ]
            fits = [
                f"First it fits {model_name(each.model)}, to mark {each.store_as or 'nothing'}"
                for each in schedule.calibrations
            ]
            return lines + fits, []


def _of_book(book: Portfolio) -> tuple[list[str], list[Table]]:
    trades, held = book.trades[:_MAX_ROWS], {name for trade in book.trades for name in underlyings_of(trade)}
    cells = list(map(tag_columns(trades, _MAX_TAG_COLUMNS), (trade.tags for trade in trades)))
    tags = list(dict.fromkeys(name for own in cells for name in own))
    of_deals = [name for name in _OF_A_DEAL if any(getattr(each, name) is not None for each in trades)]
    rows = [
        [
            each.id,
            describe_product(each.product),
            ", ".join(underlyings_of(each)),
            f"{each.quantity:,.10g}",
            *(_shown(getattr(each, name)) for name in of_deals),
            *(_shortened(own.get(name, "")) for name in tags),
        ]
        for each, own in zip(trades, cells, strict=True)
    ]
    title = "Trades" if len(trades) == len(book.trades) else f"The first {_MAX_ROWS} trades"
    line = f"{counted(len(book.trades), 'trade')} on {counted(len(held), 'underlying')}"
    return [line], [
        Table(
            title,
            [
                "id",
                "terms",
                "underlying",
                "quantity",
                *(name.replace("_", " ") for name in of_deals),
                *(name.removeprefix("tags.") for name in tags),
            ],
            rows,
        )
    ]


def _shown(value: float | date | None) -> str:
    return f"{value:,.10g}" if isinstance(value, float) else str(value or "")


def _shortened(text: str) -> str:
    return text if len(text) <= _MAX_CHARACTERS else f"{text[:_MAX_CHARACTERS]}…"


def _of_chain(chain: Chain) -> tuple[list[str], list[Table]]:
    counts = Counter(quote.maturity for quote in chain.quotes)
    line = f"{counted(len(chain.quotes), 'quote')} on {len(counts):,} expiries"
    line += f", at a spot of {chain.spot:,.6g}" if chain.spot else ""
    line += f", on {chain.valuation_date}" if chain.valuation_date else ""
    rows = [[str(maturity), f"{count:,}"] for maturity, count in counts.items()]
    return [line], [Table("Expiries", ["maturity", "quotes"], rows[:_MAX_ROWS])]
