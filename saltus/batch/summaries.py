"""The warnings of many trades, as one warning of each kind."""

from collections.abc import Iterable

from saltus.contracts.results import Notice, listed

_TITLES = {
    "trades_failed": "{} that failed, and are in no total",
    "products_failed": "{} that could not be priced",
    "not_explained": "{} whose value or cash is not known today, and whose profit waits for a run that knows it",
    "exercise_now": "{} that should be exercised today",
    "backdated": "{} that are new, but were dealt before the earlier run, so that all they have made since is today's",
    "explained_in_part": "{} that could not be valued at every step, so that a later part holds that step's change",
    "greeks_missing": "{} whose model lacks a Greek that was asked for",
    "not_converged": "{} that did not reach the accuracy",
    "infinite_variance": "{} whose standard errors are not reliable",
    "bias_not_estimated": "{} whose bias is not estimated, as an approximation is pinned",
    "no_density": "{} with a Greek that may not exist, as the model has no density",
    "noisy_greek": "{} with a Greek whose error is too large to use",
    "surface_not_met": "{} on a surface that no sound local volatility quite gives, as it is or after a shock",
    "dividends_exceed_spot": "{} over cash dividends that come to more than the spot",
    "kink_at_spot": "{} whose delta and gamma are the means of their one-sided values",
    "volatility_capped": "Underlyings whose volatility could not move by the whole of a shock, at these tenors",
    "correlation_capped": "Baskets whose correlations could not move by the whole of a shock, and moved as near as they can",
    "correlation_differs": "{} whose members' returns have correlations that are over 0.1 from those given",
    "history_gap": "{} that state their own past, over a time for which the history has no closes",
    "closes_for_continuous": "{} whose past continuous monitoring is read from closes, which miss what happened within a day",
    "expired": "{} that are past their maturity, and worth 0",
}
"""By code, the gravest first."""


def summaries(warned: Iterable[tuple[object, str]], noun: str = "Trades") -> list[Notice]:
    """Returns a warning for each code in these pairs of a trade's name and a code. It counts and lists those trades."""
    names: dict[str, dict[object, None]] = {code: {} for code in _TITLES}
    for name, code in warned:
        names.setdefault(code, {})[name] = None
    return [
        Notice(
            code=code, message=f"{_TITLES.get(code, '{} that warn of it').format(noun)} ({len(own):,}): {listed(own)}."
        )
        for code, own in names.items()
        if own
    ]
