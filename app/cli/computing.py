"""The commands that compute in this process, with no server. Their docstrings are their help."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from typer import Argument, Option

import saltus
from app.cli.exits import EXIT_FAILED, configure, fail, reporting_errors
from app.cli.terminal import print_tables, print_warnings, progress_bar, read_bytes, read_json
from app.uploads.options import ChainOptions, UploadOptions
from saltus.contracts.calibration import Chain, Exercise
from saltus.contracts.results import Notice
from saltus.errors import FieldError, refusal

DateOrder = Annotated[str | None, Option(help="dmy or mdy, if the file does not settle it.")]
DecimalMark = Annotated[str | None, Option(help="point or comma, if the file does not settle it.")]
Encoding = Annotated[str | None, Option(help="The encoding of a file that is not Unicode.")]
Sheet = Annotated[str | None, Option(help="The sheet to read, if several hold a table.")]
Mapped = Annotated[list[str] | None, Option("--map", help="HEADING:FIELD reads a column as that field.")]
Ignored = Annotated[list[str] | None, Option(help="The heading of a column to leave out.")]
ExpiriesIn = Annotated[str | None, Option(help="days or years, for expiries that are whole numbers.")]
Range = Annotated[
    tuple[float, float] | None, Option(metavar="LEAST GREATEST", help="Leave out the quotes beyond these.")
]

_FLAGS = {name: f"--{name.replace('_', '-')}" for name in (*UploadOptions.model_fields, *ChainOptions.model_fields)}
_CALIBRATION_FLAGS = _FLAGS | {
    "market.spot": "--spot",
    "market.valuation_date": "--date",
    "market.rate": "--rate",
    "market.dividend_yield": "--dividend-yield",
    "model.type": "--model",
    "imply_forwards": "--dividend-yield",
    "maturities": "--maturities",
    "moneyness": "--moneyness",
}


def price(
    request: Annotated[Path, Argument(metavar="REQUEST.json", help="The request, or - for standard input.")],
) -> None:
    """Price one trade, or a list of `products`, with no server, and print the result as JSON."""
    with reporting_errors(), progress_bar() as show_progress:
        fields, _ = read_json(request)
        compute = saltus.prices if isinstance(fields, dict) and "products" in fields else saltus.price
        result = compute(fields, on_progress=show_progress)
    typer.echo(result.model_dump_json(indent=2))


def calibrate(
    chain: Annotated[Path, Argument(help="The quotes, as an exchange or a broker saves them: CSV, xlsx or JSON.")],
    model: Annotated[str, Option(help="The model's type.")] = "heston",
    rate: Annotated[float | None, Option(help="The interest rate: 0.04 is 4%.")] = None,
    spot: Annotated[float | None, Option(help="The underlying's price, if the file does not give it.")] = None,
    date: Annotated[str | None, Option(help="The day of the quotes, if the file has none or several.")] = None,
    underlying: Annotated[str | None, Option(help="The underlying, if the file has several.")] = None,
    expiry: Annotated[str | None, Option(help="The options' expiry, if the file does not give it.")] = None,
    dividend_yield: Annotated[float | None, Option(help="Absent, put-call parity gives the forwards.")] = None,
    exercise: Annotated[
        Exercise | None, Option(help="How they are exercised.", show_default="the file's, or european")
    ] = None,
    maturities: Range = None,
    moneyness: Range = None,
    term_structure: Annotated[bool, Option("--term-structure", help="Fit a scale for each expiry too.")] = False,
    right: Annotated[str | None, Option(help="call or put, if the file does not say.")] = None,
    quoted: Annotated[str | None, Option(help="The columns to read: bid_ask, price or volatility.")] = None,
    request: Annotated[Path | None, Option(help="JSON with more fields of /v1/calibrate, such as a curve.")] = None,
    output: Annotated[Literal["table", "json", "marks"], Option("--format", help="What to print.")] = "table",
    name: Annotated[str | None, Option(help="With --format marks, the underlying.", show_default="the file's")] = None,
    mapped: Mapped = None,
    ignore: Ignored = None,
    expiries_in: ExpiriesIn = None,
    date_order: DateOrder = None,
    decimal: DecimalMark = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
) -> None:
    """Fit a model to an option chain with no server. The exit status is 1 if the fit is poor."""
    from app.uploads.chains.chain import read_chain
    from saltus import engine

    with reporting_errors(_CALIBRATION_FLAGS), progress_bar() as show_progress:
        of_file = {"date_order": date_order, "decimal": decimal, "encoding": encoding, "sheet": sheet}
        of_columns = {"map": mapped, "ignore": ignore, "expiries_in": expiries_in, "quoted": quoted}
        of_quotes = {"spot": spot, "date": date, "underlying": underlying, "expiry": expiry, "right": right}
        options = ChainOptions.parse(_present(of_file | of_columns | of_quotes))
        if chain.suffix.lower() == ".json":
            data, warnings = read_json(chain, encoding)
            quotes = Chain.parse(data)
        else:
            quotes, warnings, _ = read_chain(read_bytes(chain), options, configure(needs_redis=False))
        fields = _more_fields(request, encoding, already_given=["quotes"])
        of_chain = {"spot": quotes.spot, "valuation_date": quotes.valuation_date}
        given = {"spot": spot, "valuation_date": options.date, "rate": rate, "dividend_yield": dividend_yield}
        market = _present(of_chain) | fields.get("market", {}) | _present(given)
        _refuse_what_is_missing(market, quotes)
        flags = {
            "model": {"type": model},
            "exercise": exercise or quotes.exercise,
            "term_structure": term_structure,
            "maturities": maturities,
            "moneyness": moneyness,
            "weighting": "liquidity",
        }
        body = saltus.CalibrationRequest.parse(flags | fields | {"market": market, "quotes": quotes.quotes})
        result = engine.run(body, show_progress, warnings=warnings + quotes.differences(body.market))

    print_warnings(result.warnings)
    if output == "table":
        print_tables(result)
    elif output == "json":
        typer.echo(result.model_dump_json(indent=2))
    elif not result.is_poor:  # which never becomes marks
        typer.echo(
            json.dumps({name or chain.stem: result.model_dump(mode="json", include={"market", "model"})}, indent=2)
        )
    if result.is_poor:
        raise typer.Exit(EXIT_FAILED)


def _present(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}


def _refuse_what_is_missing(market: dict[str, Any], chain: Chain) -> None:
    needs = {"spot": "the underlying's price", "rate": "the interest rate, such as 0.04"}
    if not all(isinstance(quote.maturity, float) for quote in chain.quotes):
        needs["valuation_date"] = "the day of the quotes, as YYYY-MM-DD"
    errors = [
        FieldError(f"market.{name}", f"The file does not say, so give {what}")
        for name, what in needs.items()
        if name not in market
    ]
    if errors:
        raise saltus.InvalidRequest(*errors)


def risk(
    book: Annotated[Path, Argument(help="The trades: CSV, xlsx or JSON.")],
    marks: Annotated[Path, Argument(help='JSON: {"NAME": {"market": ..., "model": ...}}.')],
    greek: Annotated[list[str] | None, Option(help="A Greek to compute. Repeat it for more.")] = None,
    request: Annotated[Path | None, Option(help="JSON with more fields of /v1/risk, such as scenarios.")] = None,
    since: Annotated[Path | None, Option(help="An earlier run's --format json, to give the profit since.")] = None,
    output: Annotated[Literal["table", "csv", "json", "xlsx"], Option("--format", help="What to print.")] = "table",
    mapped: Mapped = None,
    ignore: Ignored = None,
    other_columns: Annotated[str | None, Option(help="tags takes every column that is not known as a tag.")] = None,
    style: Annotated[str | None, Option(help="european or american, for options whose rows do not say.")] = None,
    multiplier: Annotated[
        float | None, Option(help="The units that each option is on, where its row does not say.")
    ] = None,
    section: Annotated[
        list[str] | None, Option(help="The title or the row of a table to read, if there are several.")
    ] = None,
    skip: Annotated[list[str] | None, Option(help="Leave out the rows that have a cell with just this text.")] = None,
    expiries_in: ExpiriesIn = None,
    date_order: DateOrder = None,
    decimal: DecimalMark = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
) -> None:
    """Value a book with no server. The exit status is 1 if any trade failed."""
    from app.reports.exports import ExportTooLarge, risk_workbook, trades_csv
    from saltus import engine

    with reporting_errors(_FLAGS), progress_bar() as show_progress:
        of_file = {"date_order": date_order, "decimal": decimal, "encoding": encoding, "sheet": sheet}
        of_columns = {"map": mapped, "ignore": ignore, "other_columns": other_columns, "expiries_in": expiries_in}
        of_rows = {"style": style, "multiplier": multiplier, "section": section, "skip": skip}
        options = UploadOptions.parse(_present(of_file | of_columns | of_rows))
        portfolio, warnings = _read_portfolio(book, options)
        underlyings, of_marks = read_json(marks, encoding)
        fields = {"portfolio": portfolio, "underlyings": underlyings}
        if greek:
            fields["greeks"] = greek
        if since:
            fields["explain_since"] = _earlier_result(since)
        body = saltus.RiskRequest.parse(fields | _more_fields(request, encoding, list(fields)))
        result = engine.run(body, show_progress, warnings=warnings + of_marks)

    print_warnings(result.warnings)
    if output == "table":
        print_tables(result)
    elif output == "json":
        sys.stdout.buffer.write(result.model_dump_json(indent=2).encode())
    else:
        try:
            sys.stdout.buffer.write(trades_csv(result) if output == "csv" else risk_workbook(result))
        except ExportTooLarge as error:
            fail(str(error), status=EXIT_FAILED)
    if not result.totals.complete:
        raise typer.Exit(EXIT_FAILED)


def _earlier_result(path: Path) -> saltus.RiskResult:
    data = read_json(path)[0]
    try:
        return saltus.RiskResult.parse(data)
    except saltus.InvalidRequest:
        message = f"{path} is no result of a risk run: give what an earlier saltus risk printed with --format json"
        raise saltus.InvalidRequest(FieldError("--since", message)) from None


def _read_portfolio(path: Path, options: UploadOptions) -> tuple[object, list[Notice]]:
    """Returns the `portfolio` of a risk request from a JSON, CSV or xlsx file, and any warnings about the file."""
    from app.uploads.books.book import read_book

    if path.suffix.lower() == ".json":
        return read_json(path, options.encoding)
    book = read_book(read_bytes(path), options, configure(needs_redis=False), will_be_stored=False)
    return book.portfolio, book.warnings


def _more_fields(path: Path | None, encoding: str | None, already_given: list[str]) -> dict[str, Any]:
    fields, _ = read_json(path, encoding) if path else ({}, [])
    if not isinstance(fields, dict) or fields.keys() & already_given or not isinstance(fields.get("market", {}), dict):
        raise refusal("--request", f"Give an object without {', '.join(already_given)}, which the other arguments give")
    return fields
