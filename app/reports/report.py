"""What a job's page shows."""

from dataclasses import dataclass, field

from app.reports import charts
from app.reports.charts import Chart
from app.reports.tables import Table, estimate_table, format_confidence, format_estimate, risk_tables
from saltus.contracts.calibration import CalibrationResult
from saltus.contracts.drawdown import DrawdownResult
from saltus.contracts.inspection import DistributionResult, PathsResult
from saltus.contracts.results import Estimate, PriceResult, Result
from saltus.contracts.risk import RiskResult
from saltus.models import model_of
from workers.overview import RiskOverview
from workers.records import CONTRACTS, AnyResult, Failure, JobRecord, JobSummary

_RUNNING_ESTIMATE_LABELS = {"price": "price", "drawdown": "expected drawdown", "risk": "value so far"}  # by job kind


@dataclass
class Report:
    """The contents of a job's page, from top to bottom."""

    job: JobSummary
    result: AnyResult | None
    error: Failure | None
    has_request: bool
    headlines: dict[str, str] = field(default_factory=dict)
    """The few figures that are shown large, by their labels."""
    charts: list[Chart] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)


def build_report(record: JobRecord, result_json: bytes | None, overview_json: bytes | None) -> Report:
    """Returns the report of a job in any state. One that has succeeded comes with its overview, or else its result."""
    overview = RiskOverview.model_validate_json(overview_json) if overview_json else None
    result = CONTRACTS[record.kind].result.model_validate_json(result_json) if result_json else None
    if isinstance(result, RiskResult):
        overview = RiskOverview.of(result)
    report = Report(record.summary(), overview.result if overview else result, record.error, record.has_request)
    _show_progress(report, record)
    if overview:
        _show_risk(report, overview)
    else:
        _show_result(report)
    _show_effort(report, has_ended=record.ended)
    return report


def _show_progress(report: Report, record: JobRecord) -> None:
    progress = report.job.progress
    earlier = [point for point in record.earlier_progress() if point.paths < progress.paths]
    report.charts = charts.convergence_charts([*earlier, progress]) + charts.level_charts(progress.levels)
    label = _RUNNING_ESTIMATE_LABELS.get(report.job.kind)
    if label and progress.estimate:
        report.headlines[label] = format_estimate(progress.estimate)


def _show_result(report: Report) -> None:
    """Adds the result, if there is one. A price and a drawdown keep the charts of their progress."""
    result = report.result
    match result:
        case PriceResult():
            report.headlines["price"] = format_estimate(result.price)
            report.tables = [estimate_table("Estimates", {"price": result.price, **result.greeks})]
        case DrawdownResult():
            report.tables = [estimate_table("Measures", _drawdown_measures(result))]
        case PathsResult():
            report.charts = [charts.paths_chart(result)]
        case DistributionResult():
            report.charts = charts.distribution_charts(result)
        case CalibrationResult():
            _show_calibration(report, result)


def _show_calibration(report: Report, result: CalibrationResult) -> None:
    report.headlines = {"model": result.model.type, "error in volatility": f"{result.rmse_volatility:.3%}"}
    report.charts = [charts.smile_chart(result)]
    rows = [[name, f"{value:.6g}"] for name, value in model_of(result.model).parameters().items()]
    report.tables = [Table("Parameters", ["", "value"], rows)]


def _show_risk(report: Report, overview: RiskOverview) -> None:
    result = overview.result
    report.headlines = {"value": format_estimate(result.totals.value), "trades": f"{overview.trade_count:,}"}
    if result.value_at_risk:
        label = f"{format_confidence(result.value_at_risk.confidence)} value at risk"
        report.headlines[label] = format_estimate(result.value_at_risk.var)
    report.charts = charts.risk_charts(result)
    report.tables = risk_tables(result, overview.trade_count)


def _show_effort(report: Report, has_ended: bool) -> None:
    """Adds the headlines about the work itself: the method, the paths, and the time taken or left."""
    result = report.result
    progress = report.job.progress
    if isinstance(result, Result):
        report.headlines["method"] = result.method.type
    if progress.paths:
        report.headlines["paths"] = f"{progress.paths:,}"
    if result:
        report.headlines["computed in"] = f"{result.compute_seconds:.3g} s"
    elif progress.seconds_left and not has_ended:
        report.headlines["time left"] = f"{progress.seconds_left:,.0f} s"


def _drawdown_measures(result: DrawdownResult) -> dict[str, Estimate]:
    """Returns each measure that was computed, by name. The items of a list are named `name[0]`, `name[1]` and so on."""
    estimates: dict[str, Estimate] = {}
    for name, measure in result.measures:
        if isinstance(measure, list):
            estimates |= {f"{name}[{i}]": estimate for i, estimate in enumerate(measure) if estimate}
        elif measure:
            estimates[name] = measure
    return estimates
