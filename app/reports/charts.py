"""Charts, as the data that Plotly draws in the browser."""

import html
from collections.abc import Sequence
from itertools import cycle, groupby
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from saltus.contracts.calibration import CalibrationResult
from saltus.contracts.inspection import DistributionResult, PathsResult
from saltus.contracts.results import LevelReport, Progress
from saltus.contracts.risk import RiskResult

PlotlyJson: TypeAlias = dict[str, Any]
"""A trace, an axis, a shape or a layout, with the attributes of plotly.js."""

_BLUE = "#2563b0"
_PALE_BLUE = "rgba(37,99,176,0.16)"
_RED = "#c8452f"
_PALETTE = (_BLUE, "#e08a1e", "#2a9d78", _RED, "#7c5cbf", "#8a6240", "#d66aa8", "#5d6b7a")

_STANDARD_ERRORS_FOR_95_PERCENT = 1.96

# A chart is a few hundred pixels across, and more than these could not be told apart.
_MAX_BARS = 20
_MAX_LABEL_CHARACTERS = 24
_MAX_PATHS = 40
_MAX_HISTOGRAM_BINS = 40


class Chart(NamedTuple):
    """A title, and the arguments of `Plotly.newPlot`."""

    title: str
    data: list[PlotlyJson]
    layout: PlotlyJson


class _Bar(NamedTuple):
    label: str
    value: float


def convergence_charts(history: list[Progress]) -> list[Chart]:
    """Returns a chart of the estimate and its 95% band against the number of paths, or none if no path was drawn."""
    paths = []
    values = []
    half_widths = []
    for point in history:
        if point.estimate and point.paths:
            paths.append(point.paths)
            values.append(point.estimate.value)
            bias = point.estimate.bias or 0.0
            half_widths.append(_STANDARD_ERRORS_FOR_95_PERCENT * point.estimate.std_error + bias)
    if not paths:
        return []

    # The band is a polygon, out along its upper edge and back along its lower one.
    upper = np.add(values, half_widths).tolist()
    lower = np.subtract(values, half_widths).tolist()
    band = _line(paths + paths[::-1], upper + lower[::-1], "95% band, with the bias", colour="transparent")
    band |= {"fill": "toself", "fillcolor": _PALE_BLUE}
    estimate = _line(paths, values, "estimate", mode="lines+markers", marker={"size": 4})
    if len(paths) == 1:  # a band at one point has no area, so an error bar stands for it
        estimate["error_y"] = {"array": half_widths, "color": _BLUE}
    return [Chart("Convergence", [band, estimate], {"xaxis": _axis("paths", type="log"), "yaxis": _axis("estimate")})]


def level_charts(levels: list[LevelReport]) -> list[Chart]:
    """Returns charts of a multilevel run's means, variances and costs by level, or none with fewer than two levels."""
    if len(levels) < 2:
        return []
    return [
        _level_chart("Level means", "size of the correction", [abs(level.mean) for level in levels]),
        _level_chart("Level variances", "on one path", [level.variance for level in levels]),
        _level_chart("Level costs", "seconds a path", [level.cost for level in levels]),
    ]


def _level_chart(title: str, y_title: str, values: list[float]) -> Chart:
    trace = _line(list(range(len(values))), values, mode="lines+markers")
    return Chart(title, [trace], {"xaxis": _axis("level", dtick=1), "yaxis": _axis(y_title, type="log")})


def smile_chart(result: CalibrationResult) -> Chart:
    """Returns a chart of the model's and the market's implied volatilities by strike, a colour for each maturity."""
    quotes = sorted(result.quotes, key=lambda quote: (quote.maturity, quote.strike))
    colours = cycle(_PALETTE)
    traces = []
    for number, (maturity, group) in enumerate(groupby(quotes, key=lambda quote: quote.maturity), start=1):
        smile = list(group)
        strikes = [quote.strike for quote in smile]
        model = [quote.model_volatility for quote in smile]
        market = [quote.market_volatility for quote in smile]
        colour = next(colours)
        traces.append(_line(strikes, model, f"{maturity:.3g} y", colour, legendgroup=number))
        traces.append(_line(strikes, market, colour=colour, mode="markers", legendgroup=number))
    layout = {"xaxis": _axis("strike"), "yaxis": _axis("implied volatility", tickformat=".1%")}
    return Chart("The model's smiles (lines) and the quotes (dots)", traces, layout)


def distribution_charts(result: DistributionResult) -> list[Chart]:
    """Returns charts of the density, of the CDF and, if any were asked for, of the scores."""
    order = np.argsort(result.points).tolist()  # a request may list its points in any order
    points = [result.points[i] for i in order]

    def curve(values: Sequence[float | None], name: str = "", colour: str = _BLUE) -> PlotlyJson:
        return _line(points, [values[i] for i in order], name, colour)

    layout = {"xaxis": _axis("log(price / forward)")}
    charts = [Chart("Density", [curve(result.density)], layout), Chart("CDF", [curve(result.cdf)], layout)]
    if result.scores:
        colours = cycle(_PALETTE)
        scores = [curve(values, name, next(colours)) for name, values in result.scores.items()]
        charts.append(Chart("Scores", scores, layout))
    return charts


def paths_chart(result: PathsResult) -> Chart:
    """Returns a chart of the first sample paths."""
    colours = cycle(_PALETTE)
    traces = [
        _line(result.times, path, line={"width": 1, "color": next(colours)}) for path in result.prices[:_MAX_PATHS]
    ]
    return Chart(f"{len(traces)} sample paths", traces, {"xaxis": _axis("years"), "yaxis": _axis("price")})


def risk_charts(result: RiskResult) -> list[Chart]:
    """Returns a chart of the value by underlying, and those of the deltas, scenarios and losses that were computed."""
    values = []
    cash_deltas = []
    for underlying, exposure in result.totals.by_underlying.items():
        values.append(_Bar(underlying, exposure.value.value))
        if "delta" in exposure.greeks:
            spot = result.snapshot.underlyings[underlying].market.spot
            cash_deltas.append(_Bar(underlying, exposure.greeks["delta"].value * spot))

    charts = [_bar_chart("Value by underlying", "value", values)]
    if cash_deltas:
        charts.append(_bar_chart("Exposure by underlying", "delta × spot", cash_deltas))
    if result.scenarios:
        profits = [_Bar(scenario.name, scenario.pnl.value) for scenario in result.scenarios]
        charts.append(_bar_chart("Profit by scenario", "profit", profits))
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
        "marker": {"color": _BLUE},
    }
    lines = [
        _vertical_line("value at risk", value_at_risk, dash="solid"),
        _vertical_line("expected shortfall", expected_shortfall, dash="dot"),
    ]
    layout = {"xaxis": _axis("loss"), "yaxis": _axis("days"), "shapes": lines, "showlegend": True}
    return Chart("Losses", [histogram], layout)


def _bar_chart(title: str, x_title: str, bars: list[_Bar]) -> Chart:
    """Returns a chart of the bars that are largest in size, from top to bottom in their given order."""
    largest_first = sorted(range(len(bars)), key=lambda i: -abs(bars[i].value))
    shown = [bars[i] for i in sorted(largest_first[:_MAX_BARS])]
    trace = {
        "type": "bar",
        "orientation": "h",
        "x": [bar.value for bar in shown],
        "marker": {"color": [_BLUE if bar.value >= 0 else _RED for bar in shown]},
    }
    y_axis = {
        "tickvals": list(range(len(shown))),
        # Plotly reads HTML tags in a label, and these names come from users.
        "ticktext": [html.escape(bar.label[:_MAX_LABEL_CHARACTERS], quote=False) for bar in shown],
        "autorange": "reversed",
        "showgrid": False,
        "zeroline": False,
    }
    return Chart(title, [trace], {"xaxis": _axis(x_title), "yaxis": y_axis})


def _axis(title: str, **attributes: object) -> PlotlyJson:
    return {"title": {"text": title}, **attributes}


def _line(
    x: Sequence[float], y: Sequence[float | None], name: str = "", colour: str = _BLUE, **attributes: object
) -> PlotlyJson:
    """Returns the trace of a line, which is in the legend only if it has a name. `attributes` outrank the defaults."""
    return {
        "x": x,
        "y": y,
        "name": name,
        "showlegend": bool(name),
        "mode": "lines",
        "line": {"color": colour},
        **attributes,
    }


def _vertical_line(name: str, x: float, dash: str) -> PlotlyJson:
    """Returns the shape of a line from the bottom of a chart to its top."""
    return {
        "type": "line",
        "x0": x,
        "x1": x,
        "yref": "paper",
        "y0": 0,
        "y1": 1,
        "name": name,
        "showlegend": True,
        "line": {"color": _RED, "dash": dash},
    }
