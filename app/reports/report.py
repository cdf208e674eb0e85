"""What a job's page shows."""

from dataclasses import dataclass, field

from app.reports import charts
from app.reports.charts import Chart
from app.reports.tables import Table, estimate_table, figure, risk_tables
from saltus.contracts.calibration import CalibrationResult
from saltus.contracts.drawdown import DrawdownResult
from saltus.contracts.inspection import DistributionResult, PathsResult
from saltus.contracts.results import Estimate, PriceResult, Progress, Result
from saltus.contracts.risk import RiskResult
from saltus.models import model_of
from workers.records import Job, Record

_MOST_TRADES = 200
_RUNNING = {"price": "price", "drawdown": "expected drawdown", "risk": "value so far"}


@dataclass
class Report:
    job: Job
    headlines: dict[str, str] = field(default_factory=dict)
    charts: list[Chart] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)


def _measures(result: DrawdownResult) -> dict[str, Estimate]:
    found: dict[str, Estimate] = {}
    for name, value in result.measures:
        found |= {f"{name}[{k}]": each for k, each in enumerate(value)} if isinstance(value, list) else {name: value}
    return {name: each for name, each in found.items() if each}


def report(record: Record) -> Report:
    job = Job.model_validate_json(record.as_json())
    progress, result, shown = job.progress, job.result, Report(job)
    trail = [Progress.model_validate_json(line) for line in record.fields.get("trail", "").splitlines()]
    shown.charts = charts.convergence([*(each for each in trail if each.paths < progress.paths), progress])
    shown.charts += charts.levels(progress.levels)
    if progress.estimate and job.kind in _RUNNING:
        shown.headlines[_RUNNING[job.kind]] = figure(progress.estimate)
    match result:
        case PriceResult():
            shown.headlines["price"] = figure(result.price)
            shown.tables = [estimate_table("Estimates", {"price": result.price, **result.greeks})]
        case DrawdownResult():
            shown.tables = [estimate_table("Measures", _measures(result))]
        case PathsResult():
            shown.charts = charts.paths(result)
        case DistributionResult():
            shown.charts = charts.distribution(result)
        case CalibrationResult():
            shown.headlines = {"model": result.model.type, "error in volatility": f"{result.rmse_volatility:.3%}"}
            rows = [[name, f"{value:.6g}"] for name, value in model_of(result.model).parameters().items()]
            shown.charts, shown.tables = charts.smiles(result), [Table("Parameters", ["", "value"], rows)]
        case RiskResult():
            shown.headlines = {"value": figure(result.totals.value), "trades": f"{len(result.trades):,}"}
            if tail := result.value_at_risk:
                shown.headlines[f"{100 * tail.confidence:g}% value at risk"] = figure(tail.var)
            shown.charts, shown.tables = charts.risk(result), risk_tables(result, _MOST_TRADES)
    if isinstance(result, Result):
        shown.headlines["method"] = result.method.type
    if progress.paths:
        shown.headlines["paths"] = f"{progress.paths:,}"
    if result:
        shown.headlines["computed in"] = f"{result.compute_seconds:.3g} s"
    elif progress.seconds_left and not record.ended:
        shown.headlines["time left"] = f"{progress.seconds_left:,.0f} s"
    return shown
