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
from workers.records import Job, JobRecord

_MAX_TRADES = 200  # keeps the page light; the CSV export has them all
_RUNNING_ESTIMATE_LABELS = {"price": "price", "drawdown": "expected drawdown", "risk": "value so far"}  # by job kind


@dataclass
class Report:
    """The contents of a job's page, from top to bottom."""

    job: Job
    headlines: dict[str, str] = field(default_factory=dict)
    """The few figures that are shown large, by their labels."""
    charts: list[Chart] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)


def build_report(record: JobRecord) -> Report:
    """Returns the report of a job in any state: its progress while it runs, and its result once it has one."""
    report = Report(Job.model_validate_json(record.as_json()))
    _show_progress(report, record)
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
    result = report.job.result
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
        case RiskResult():
            _show_risk(report, result)


def _show_calibration(report: Report, result: CalibrationResult) -> None:
    report.headlines = {"model": result.model.type, "error in volatility": f"{result.rmse_volatility:.3%}"}
    report.charts = [charts.smile_chart(result)]
    rows = [[name, f"{value:.6g}"] for name, value in model_of(result.model).parameters().items()]
    report.tables = [Table("Parameters", ["", "value"], rows)]


def _show_risk(report: Report, result: RiskResult) -> None:
    report.headlines = {"value": format_estimate(result.totals.value), "trades": f"{len(result.trades):,}"}
    if result.value_at_risk:
        label = f"{format_confidence(result.value_at_risk.confidence)} value at risk"
        report.headlines[label] = format_estimate(result.value_at_risk.var)
    report.charts = charts.risk_charts(result)
    report.tables = risk_tables(result, _MAX_TRADES)


def _show_effort(report: Report, has_ended: bool) -> None:
    """Adds the headlines about the work itself: the method, the paths, and the time taken or left."""
    result = report.job.result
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
