"""Charts, as the data that Plotly draws in the browser."""

from collections.abc import Sequence
from itertools import cycle, groupby
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from saltus.contracts.calibration import CalibrationResult, QuoteFit
from saltus.contracts.inspection import DistributionResult, PathsResult
from saltus.contracts.results import LevelReport, Progress

PlotlyJson: TypeAlias = dict[str, Any]
"""A trace, an axis, a shape or a layout, with the attributes of plotly.js."""

BLUE = "#2563b0"
_PALE_BLUE = "rgba(37,99,176,0.16)"
_PALE_ORANGE = "rgba(224,138,30,0.3)"
RED = "#c8452f"
_PALETTE = (BLUE, "#e08a1e", "#2a9d78", RED, "#7c5cbf", "#8a6240", "#d66aa8", "#5d6b7a")

_EARLIEST, _LATEST = (224, 138, 30), (37, 99, 176)  # the colours of a surface's expiries
_STANDARD_ERRORS_FOR_95_PERCENT = 1.96

# A chart is a few hundred pixels across, and more than these could not be told apart.
_MAX_PATHS = 40
_MAX_SMILES = 60


class Chart(NamedTuple):
    """A title, and the arguments of `Plotly.newPlot`."""

    title: str
    data: list[PlotlyJson]
    layout: PlotlyJson


def convergence_charts(history: list[Progress]) -> list[Chart]:
    """Returns a chart of the estimate and its 95% band against the number of paths, or none if no path was drawn."""
    estimates = [(point.paths, point.estimate) for point in history if point.estimate and point.paths]
    if not estimates:
        return []
    paths, values = [count for count, _ in estimates], [each.value for _, each in estimates]
    half_widths = [_STANDARD_ERRORS_FOR_95_PERCENT * each.std_error + (each.bias or 0.0) for _, each in estimates]

    # The band is a polygon, out along its upper edge and back along its lower one.
    upper = np.add(values, half_widths).tolist()
    lower = np.subtract(values, half_widths).tolist()
    band = _line(paths + paths[::-1], upper + lower[::-1], "95% band, with the bias", colour="transparent")
    band |= {"fill": "toself", "fillcolor": _PALE_BLUE}
    estimate = _line(paths, values, "estimate", mode="lines+markers", marker={"size": 4})
    if len(paths) == 1:  # a band at one point has no area, so an error bar stands for it
        estimate["error_y"] = {"array": half_widths, "color": BLUE}
    return [Chart("Convergence", [band, estimate], {"xaxis": axis("paths", type="log"), "yaxis": axis("estimate")})]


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
    return Chart(title, [trace], {"xaxis": axis("level", dtick=1), "yaxis": axis(y_title, type="log")})


def smile_charts(result: CalibrationResult) -> list[Chart]:
    """Returns a chart for each expiry, of the model's implied volatility by strike among the quotes that were fitted."""
    fitted = [quote for quote in result.quotes if quote.market_volatility is not None and not quote.left_out]
    fitted.sort(key=lambda quote: (quote.maturity, quote.strike))
    smiles = [list(group) for _, group in groupby(fitted, key=lambda quote: quote.maturity)]
    names = list(result.forwards or ())
    if len(names) != len(smiles) or not all("-" in name[1:] for name in names):
        names = [f"{smile[0].maturity:.3g} years" for smile in smiles]
    layout = {"xaxis": axis("strike"), "yaxis": {"tickformat": ".1%"}}
    charts = [
        Chart(name, _smile_traces(smile, not place), layout)
        for place, (name, smile) in enumerate(zip(names, smiles, strict=True))
    ]
    return charts[:: -(-len(charts) // _MAX_SMILES) or 1]


def surface_charts(result: CalibrationResult) -> list[Chart]:
    """Returns charts of a fitted surface's densities and local volatilities, with a line for each expiry."""
    if not result.expiries:
        return []
    names = [name if name.count("-") == 2 else f"{float(name):.3g} years" for name in result.forwards or ()]
    shades = np.linspace(_EARLIEST, _LATEST, len(names))
    colours = [f"rgb({red:.0f},{green:.0f},{blue:.0f})" for red, green, blue in shades]
    lines = list(zip(result.expiries, names, colours, strict=True))
    densities = [_line(each.strikes, each.densities, name, colour) for each, name, colour in lines]
    volatilities = [_line(each.strikes, each.local_volatilities, name, colour) for each, name, colour in lines]
    prices = axis("price", type="log")
    return [
        Chart("Density", densities, {"xaxis": prices, "yaxis": axis("for each unit of price")}),
        Chart("Local volatility", volatilities, {"xaxis": prices, "yaxis": {"tickformat": ".0%"}}),
    ]


def _smile_traces(smile: list[QuoteFit], has_legend: bool) -> list[PlotlyJson]:
    strikes, traces = [quote.strike for quote in smile], []
    if spread := [quote for quote in smile if quote.bid_volatility and quote.ask_volatility]:
        edges = [quote.ask_volatility for quote in spread] + [quote.bid_volatility for quote in reversed(spread)]
        around = [quote.strike for quote in (*spread, *reversed(spread))]
        traces.append(_line(around, edges, "bid to ask", "transparent", fill="toself", fillcolor=_PALE_ORANGE))
    market = [quote.market_volatility for quote in smile]
    traces.append(_line(strikes, market, "quotes", _PALETTE[1], mode="markers", marker={"size": 3 if spread else 6}))
    traces.append(_line(strikes, [quote.model_volatility for quote in smile], "model"))
    return [trace | {"showlegend": has_legend} for trace in traces]


def distribution_charts(result: DistributionResult) -> list[Chart]:
    """Returns charts of the density, of the CDF and, if any were asked for, of the scores."""
    order = np.argsort(result.points).tolist()  # a request may list its points in any order
    points = [result.points[i] for i in order]

    def curve(values: Sequence[float | None], name: str = "", colour: str = BLUE) -> PlotlyJson:
        return _line(points, [values[i] for i in order], name, colour)

    layout = {"xaxis": axis("log(price / forward)")}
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
    return Chart(f"{len(traces)} sample paths", traces, {"xaxis": axis("years"), "yaxis": axis("price")})


def axis(title: str, **attributes: object) -> PlotlyJson:
    return {"title": {"text": title}, **attributes}


def _line(
    x: Sequence[float], y: Sequence[float | None], name: str = "", colour: str = BLUE, **attributes: object
) -> PlotlyJson:
    """Returns the trace of a line, which is in the legend only if it has a name. `attributes` outrank the defaults."""
    return {
        "x": x,
        "y": y,
        "name": name,
        "showlegend": bool(name),
        "mode": "lines",
        "line": {"color": colour},
    } | attributes
