"""The charts of a risk run."""

import html

from app.reports.charts import BLUE, RED, Chart, axis
from saltus.contracts.risk_figures import ScenarioResult
from saltus.contracts.risk_results import RiskResult
from saltus.contracts.risk_tables import PARTS_OF_PROFIT

# A chart is a few hundred pixels across, and more than these could not be told apart.
_MAX_BARS = 20
_MAX_LABEL_CHARACTERS = 24
_MAX_HISTOGRAM_BINS = 40


def waterfall(result: RiskResult) -> list[Chart]:
    """Returns a chart of the parts of the profit, if the run explains one."""
    if result.explain is None:
        return []
    values = [getattr(result.explain, name).value for name in (*PARTS_OF_PROFIT, "pnl")]
    digits = ",.0f" if max(map(abs, values)) > 100 else ".3g"
    trace = {
        "type": "waterfall",
        "x": [*PARTS_OF_PROFIT, "profit"],
        "y": values,
        "measure": [*("relative" for _ in PARTS_OF_PROFIT), "total"],
        "text": [format(value, digits) for value in values],  # Plotly would label a part of 0 with the running total
        "textposition": "outside",
        "cliponaxis": False,
        "increasing": {"marker": {"color": BLUE}},
        "decreasing": {"marker": {"color": RED}},
        "totals": {"marker": {"color": "#5d6b7a"}},
    }
    return [Chart("From the earlier run to this one", [trace], {"yaxis": axis("profit"), "margin": {"t": 24}})]


def _shock_sizes(scenario: ScenarioResult) -> dict[tuple[str, str | None, bool], float]:
    """Returns each shock's size, by its field, its underlying, and whether it is relative."""
    return {(shock.field, shock.underlying, shock.relative is not None): shock.size for shock in scenario.shocks}


def heat_map(result: RiskResult) -> list[Chart]:
    """Returns a chart of the profit by spot and volatility, if the scenarios that shock only those fill a grid."""
    own = [
        (sizes, each.pnl.value)
        for each in result.scenarios
        if len(sizes := _shock_sizes(each)) == len(each.shocks) and {key[0] for key in sizes} <= {"spot", "volatility"}
    ]
    kinds = sorted({key for sizes, _ in own for key, size in sizes.items() if size}, key=str)
    if [field for field, _, _ in kinds] != ["spot", "volatility"]:
        return []
    profits = {(0.0, 0.0): 0.0} | {(sizes.get(kinds[0], 0.0), sizes.get(kinds[1], 0.0)): pnl for sizes, pnl in own}
    spots, volatilities = (sorted({sizes.get(kind, 0.0) for sizes, _ in own}) for kind in kinds)
    if min(len(spots), len(volatilities)) < 2 or any((x, y) not in profits for x in spots for y in volatilities):
        return []
    trace = {
        "type": "heatmap",
        "x": [f"{size:+.4g}" if not kinds[0][2] else f"{100 * size:+.4g}%" for size in spots],
        "y": [f"{100 * size:+.4g}{'%' if kinds[1][2] else ' pts'}" for size in volatilities],
        "z": [[profits[x, y] for x in spots] for y in volatilities],
        "zmid": 0,
        "colorscale": [[0, RED], [0.5, "#ffffff"], [1, BLUE]],
        "texttemplate": "%{z:.3~s}",
        "showscale": False,
    }
    layout = {"xaxis": axis("spot", type="category"), "yaxis": axis("volatility", type="category")}
    return [Chart("Profit by spot and volatility", [trace], layout)]


def summaries(result: RiskResult) -> list[Chart]:
    """Returns a chart of the value by underlying, and those of the deltas, scenarios and losses that were computed."""
    values, cash_deltas = {}, {}
    for underlying, exposure in result.totals.by_underlying.items():
        rate = result.rate_of(underlying)
        values[underlying] = rate * exposure.value.value
        if delta := exposure.greeks.get("delta"):
            cash_deltas[underlying] = rate * delta.value * result.snapshot.underlyings[underlying].market.spot

    charts = [_bar_chart("Value by underlying", "value", [*values.items()])]
    if cash_deltas:
        charts.append(_bar_chart("Exposure by underlying", "delta × spot", [*cash_deltas.items()]))
    if result.scenarios:
        charts.append(
            _bar_chart("Profit by scenario", "profit", [(each.name, each.pnl.value) for each in result.scenarios])
        )
    measures = result.value_at_risk
    if measures:
        charts.append(_loss_chart(measures.losses, measures.var.value, measures.expected_shortfall.value))
    return charts


def _loss_chart(losses: list[float], value_at_risk: float, expected_shortfall: float) -> Chart:
    histogram = {
        "type": "histogram",
        "x": losses,
        "nbinsx": _MAX_HISTOGRAM_BINS,
        "showlegend": False,
        "marker": {"color": BLUE},
    }
    from_bottom_to_top = {"type": "line", "yref": "paper", "y0": 0, "y1": 1, "showlegend": True}
    lines = [
        from_bottom_to_top | {"name": name, "x0": loss, "x1": loss, "line": {"color": RED, "dash": dash}}
        for name, loss, dash in (
            ("value at risk", value_at_risk, "solid"),
            ("expected shortfall", expected_shortfall, "dot"),
        )
    ]
    layout = {"xaxis": axis("loss"), "yaxis": axis("days"), "shapes": lines, "showlegend": True}
    return Chart("Losses", [histogram], layout)


def _bar_chart(title: str, x_title: str, bars: list[tuple[str, float]]) -> Chart:
    """Returns a chart of the (label, value) bars that are largest in size, from top to bottom in their given order."""
    largest_first = sorted(range(len(bars)), key=lambda i: -abs(bars[i][1]))
    shown = [bars[i] for i in sorted(largest_first[:_MAX_BARS])]
    trace = {
        "type": "bar",
        "orientation": "h",
        "x": [value for _, value in shown],
        "marker": {"color": [BLUE if value >= 0 else RED for _, value in shown]},
    }
    y_axis = {
        "tickvals": list(range(len(shown))),
        # Plotly reads HTML tags in a label, and these names come from users.
        "ticktext": [html.escape(label[:_MAX_LABEL_CHARACTERS], quote=False) for label, _ in shown],
        "autorange": "reversed",
        "showgrid": False,
        "zeroline": False,
    }
    return Chart(title, [trace], {"xaxis": axis(x_title), "yaxis": y_axis})
