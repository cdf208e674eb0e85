"""Charts, as the data that Plotly draws in the browser."""

import html
from collections.abc import Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from saltus.contracts.calibration import CalibrationResult
from saltus.contracts.inspection import DistributionResult, PathsResult
from saltus.contracts.results import LevelReport, Progress
from saltus.contracts.risk import RiskResult

_BLUE, _RED, _BAND = "#2563b0", "#c8452f", "rgba(37,99,176,0.16)"
_COLOURS = (_BLUE, "#e08a1e", "#2a9d78", _RED, "#7c5cbf", "#8a6240", "#d66aa8", "#5d6b7a")
_MOST_BARS = 20
_MOST_PATHS = 40


class Chart(NamedTuple):
    title: str
    data: list[dict[str, Any]]
    layout: dict[str, Any]


def _axis(title: str, **options: Any) -> dict[str, Any]:
    return {"title": {"text": title}, **options}


def _line(x: Sequence[Any], y: Sequence[Any], name: str = "", colour: str = _BLUE, **options: Any) -> dict[str, Any]:
    return {
        "x": x,
        "y": y,
        "name": name,
        "showlegend": bool(name),
        "mode": "lines",
        "line": {"color": colour},
        **options,
    }


def _bars(title: str, unit: str, bars: list[tuple[str, float]]) -> Chart:
    """The largest, in their own order. Plotly reads tags in a label, so names are escaped."""
    kept = sorted(sorted(range(len(bars)), key=lambda k: -abs(bars[k][1]))[:_MOST_BARS])
    names, values = [html.escape(bars[k][0][:24], quote=False) for k in kept], [bars[k][1] for k in kept]
    trace = {
        "type": "bar",
        "orientation": "h",
        "x": values,
        "marker": {"color": [_BLUE if each >= 0 else _RED for each in values]},
    }
    labels = {
        "tickvals": list(range(len(kept))),
        "ticktext": names,
        "autorange": "reversed",
        "showgrid": False,
        "zeroline": False,
    }
    return Chart(title, [trace], {"xaxis": _axis(unit), "yaxis": labels})


def convergence(trail: list[Progress]) -> list[Chart]:
    if not (points := [(each.paths, each.estimate) for each in trail if each.estimate and each.paths]):
        return []
    paths, values = [count for count, _ in points], np.array([each.value for _, each in points])
    reach = np.array([1.96 * each.std_error + (each.bias or 0.0) for _, each in points])
    band = [*(values + reach).tolist(), *(values - reach).tolist()[::-1]]
    lone: dict[str, Any] = {"error_y": {"array": reach.tolist(), "color": _BLUE}} if len(points) == 1 else {}
    traces = [
        _line(paths + paths[::-1], band, "95% band, with the bias", "transparent", fill="toself", fillcolor=_BAND),
        _line(paths, values.tolist(), "estimate", mode="lines+markers", marker={"size": 4}, **lone),
    ]
    return [Chart("Convergence", traces, {"xaxis": _axis("paths", type="log"), "yaxis": _axis("estimate")})]


def levels(table: list[LevelReport]) -> list[Chart]:
    columns = {
        "Level means": ("size of the correction", [abs(level.mean) for level in table]),
        "Level variances": ("on one path", [level.variance for level in table]),
        "Level costs": ("seconds a path", [level.cost for level in table]),
    }
    return [
        Chart(
            title,
            [_line(list(range(len(table))), values, mode="lines+markers")],
            {"xaxis": _axis("level", dtick=1), "yaxis": _axis(unit, type="log")},
        )
        for title, (unit, values) in columns.items()
        if len(table) > 1
    ]


def smiles(result: CalibrationResult) -> list[Chart]:
    quotes, traces = sorted(result.quotes, key=lambda each: (each.maturity, each.strike)), []
    for k, (maturity, group) in enumerate(groupby(quotes, lambda each: each.maturity)):
        strikes, market, model = zip(*((q.strike, q.market_volatility, q.model_volatility) for q in group), strict=True)
        colour = _COLOURS[k % len(_COLOURS)]
        traces.append(_line(strikes, model, f"{maturity:.3g} y", colour, legendgroup=k + 1))
        traces.append(_line(strikes, market, "", colour, mode="markers", legendgroup=k + 1))
    layout = {"xaxis": _axis("strike"), "yaxis": _axis("implied volatility", tickformat=".1%")}
    return [Chart("The model's smiles (lines) and the quotes (dots)", traces, layout)]


def distribution(result: DistributionResult) -> list[Chart]:
    def curve(values: Sequence[float | None], name: str = "", colour: str = _BLUE) -> dict[str, Any]:
        order = np.argsort(result.points).tolist()
        return _line([result.points[k] for k in order], [values[k] for k in order], name, colour)

    scores = [
        curve(values, name, _COLOURS[k % len(_COLOURS)]) for k, (name, values) in enumerate(result.scores.items())
    ]
    found = {"Density": [curve(result.density)], "CDF": [curve(result.cdf)], "Scores": scores}
    return [Chart(title, traces, {"xaxis": _axis("log(price / forward)")}) for title, traces in found.items() if traces]


def paths(result: PathsResult) -> list[Chart]:
    traces = [
        _line(result.times, path, line={"width": 1, "color": _COLOURS[k % len(_COLOURS)]})
        for k, path in enumerate(result.prices[:_MOST_PATHS])
    ]
    return [Chart(f"{len(traces)} sample paths", traces, {"xaxis": _axis("years"), "yaxis": _axis("price")})]


def risk(result: RiskResult) -> list[Chart]:
    exposures = result.totals.by_underlying
    found = [_bars("Value by underlying", "value", [(name, each.value.value) for name, each in exposures.items()])]
    deltas = [
        (name, each.greeks["delta"].value * result.snapshot.underlyings[name].market.spot)
        for name, each in exposures.items()
        if "delta" in each.greeks
    ]
    if deltas:
        found.append(_bars("Exposure by underlying", "delta × spot", deltas))
    if result.scenarios:
        found.append(_bars("Profit by scenario", "profit", [(each.name, each.pnl.value) for each in result.scenarios]))
    if tail := result.value_at_risk:
        marks = [
            {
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
            for name, x, dash in (
                ("value at risk", tail.var.value, "solid"),
                ("expected shortfall", tail.expected_shortfall.value, "dot"),
            )
        ]
        trace = {"type": "histogram", "x": tail.losses, "nbinsx": 40, "showlegend": False, "marker": {"color": _BLUE}}
        found.append(
            Chart(
                "Losses", [trace], {"xaxis": _axis("loss"), "yaxis": _axis("days"), "shapes": marks, "showlegend": True}
            )
        )
    return found
