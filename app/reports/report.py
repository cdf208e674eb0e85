"""What a job's page shows."""

from dataclasses import dataclass, field

from app.reports import charts, risk_charts
from app.reports.charts import Chart
from saltus.contracts import risk_tables
from saltus.contracts.calibration import CalibrationResult
from saltus.contracts.inspection import DistributionResult, PathsResult
from saltus.contracts.results import Computed, PriceResult, Result, format_estimate, tables_of
from saltus.contracts.risk_results import RiskResult
from saltus.contracts.tables import Table
from workers.jobs.contracts import KINDS
from workers.jobs.job_record import JobRecord
from workers.jobs.overview import MAX_LISTED_TRADES, RiskOverview
from workers.jobs.summaries import describe_product, model_name

_RUNNING_ESTIMATE_LABELS = {
    "price": "price",
    "drawdown": "expected drawdown",
    "risk": "value so far",
    "calibrate": "error so far",
}
_MAX_ROWS = 1000  # keeps a page light


@dataclass
class Report:
    """The contents of a job's page, from top to bottom."""

    record: JobRecord
    result: Computed | None
    alarms: list[Table] = field(default_factory=list)
    """What went wrong, which comes before any figure."""
    headlines: dict[str, str] = field(default_factory=dict)
    """The few figures that are shown large, by their labels."""
    sections: list[Table | list[Chart]] = field(default_factory=list)

    def add(self, *sections: Table | list[Chart]) -> None:
        """Adds those that are not empty."""
        for section in sections:
            if isinstance(section, Table) and len(section.rows) > _MAX_ROWS:
                title = f"{section.title}: the first {_MAX_ROWS:,} of {len(section.rows):,}"
                section = Table(title, section.columns, section.rows[:_MAX_ROWS])
            if section.rows if isinstance(section, Table) else section:
                self.sections.append(section)


def build_report(record: JobRecord, result_json: bytes | None, overview_json: bytes | None) -> Report:
    """Returns the report of a job in any state. One that has succeeded comes with its overview, or else its result."""
    overview = RiskOverview.model_validate_json(overview_json) if overview_json else None
    result = KINDS[record.kind].result.model_validate_json(result_json) if result_json else None
    if isinstance(result, RiskResult):
        overview = RiskOverview.of(result)
    report = Report(record, overview.result if overview else result)
    if overview:
        _show_risk(report, overview)
    else:
        _show_progress(report)
        _show_result(report)
    _show_cost(report)
    return report


def _show_progress(report: Report) -> None:
    record, progress = report.record, report.record.summary().progress
    earlier = [point for point in record.earlier_progress() if point.paths < progress.paths]
    report.add(charts.convergence_charts([*earlier, progress]) + charts.level_charts(progress.levels))
    label = _RUNNING_ESTIMATE_LABELS.get(record.kind)
    if label and progress.estimate:
        report.headlines[label] = format_estimate(progress.estimate)


def _show_result(report: Report) -> None:
    """Adds the result, if there is one. A price and a drawdown keep the charts of their progress."""
    match result := report.result:
        case PathsResult():
            report.add([charts.paths_chart(result)])
        case DistributionResult():
            report.add(charts.distribution_charts(result))
        case CalibrationResult():
            _show_calibration(report, result)
        case None:
            pass
        case _:
            if isinstance(result, PriceResult):
                report.headlines |= {"solved": format_estimate(result.solved)} if result.solved else {}
                report.headlines["price"] = format_estimate(result.price)
            of_progress, report.sections = report.sections, []
            report.add(*tables_of(result), *of_progress)


def _show_calibration(report: Report, result: CalibrationResult) -> None:
    report.headlines = {"model": model_name(result.model), "error in volatility": f"{result.rmse_volatility:.3%}"}
    if result.fitted is not None:
        report.headlines["quotes fitted"] = f"{result.fitted:,} of {len(result.quotes):,}"
    if result.inside_spread is not None:
        report.headlines["inside their spreads"] = f"{result.inside_spread:,}"
    if result.stored_as:
        report.headlines["stored as"] = result.stored_as
    tables = {table.title: table for table in tables_of(result)}
    report.add(tables["Parameters"], charts.surface_charts(result) + charts.smile_charts(result))
    report.add(*(tables[title] for title in ("Forwards", "Left out") if title in tables))


def _show_risk(report: Report, overview: RiskOverview) -> None:
    result, totals = overview.result, overview.result.totals
    failures = risk_tables.failures_table(result)
    if failures.rows:
        shown = "" if len(failures.rows) == overview.failure_count else f": the first {len(failures.rows)}"
        report.alarms = [failures._replace(title=f"{failures.title} ({overview.failure_count:,}){shown}")]

    report.headlines = {f"value, {totals.currency}" if totals.currency else "value": format_estimate(totals.value)}
    if result.explain:
        report.headlines["profit"] = format_estimate(result.explain.pnl)
        report.headlines["month to date"] = format_estimate(result.explain.to_date.month)
    if result.value_at_risk:
        label = f"{risk_tables.format_confidence(result.value_at_risk.confidence)} value at risk"
        report.headlines[label] = format_estimate(result.value_at_risk.var)
    report.headlines |= {name.replace("_", " "): format_estimate(each) for name, each in totals.greeks.items()}
    report.headlines["trades"] = f"{overview.trade_count:,}"

    report.add(risk_charts.waterfall(result), risk_tables.explanation_table(result), *risk_tables.group_tables(result))
    report.add(_largest_profits(overview))
    report.add(risk_charts.heat_map(result), risk_charts.summaries(result), *risk_tables.scenario_tables(result))
    report.add(
        risk_tables.totals_table(result),
        risk_tables.pairs_table(result),
        risk_tables.buckets_table(result),
        _largest_trades(overview),
    )


def _largest_profits(overview: RiskOverview) -> Table:
    is_whole = len(overview.profits) < MAX_LISTED_TRADES
    title = "Profit by trade, the largest first" if is_whole else f"The largest {MAX_LISTED_TRADES} profits and losses"
    return risk_tables.profits_table(title, overview.profits)


def _largest_trades(overview: RiskOverview) -> Table:
    result = overview.result
    table, trades = risk_tables.trades_table(result), result.snapshot.portfolio.trades
    rows = [[row[0], describe_product(trade.product), *row[1:]] for row, trade in zip(table.rows, trades, strict=True)]
    is_whole = overview.trade_count - overview.failure_count <= MAX_LISTED_TRADES
    title = "Trades, the largest first" if is_whole else f"The largest {MAX_LISTED_TRADES} trades"
    valued = [row for row, own in zip(rows, result.trades, strict=True) if own.value]
    return Table(title, ["id", "terms", *table.columns[1:]], valued)


def _show_cost(report: Report) -> None:
    """Adds the headlines about the work itself: the method, the paths, and the time taken or left."""
    result, progress = report.result, report.record.summary().progress
    if isinstance(result, Result):
        report.headlines["method"] = result.method.type
    if progress.paths:
        report.headlines["paths"] = f"{progress.paths:,}"
    if result:
        report.headlines["computed in"] = f"{result.compute_seconds:.3g} s"
    elif progress.seconds_left and not report.record.ended:
        report.headlines["time left"] = f"{progress.seconds_left:,.0f} s"
