"""A slice of `make audit-domains`: every model with every product, once."""

from benchmarks.domain_sweep import CONVERGED, SOUND, verdict_on
from saltus.models import MODELS
from saltus.products import PRODUCTS


def test_no_drawn_trade_raises_or_leaves_its_bounds_and_most_converge():
    verdicts = {seed: verdict_on(seed, patience=5) for seed in range(len(MODELS) * len(PRODUCTS))}
    assert {seed: verdict for seed, verdict in verdicts.items() if verdict.outcome not in SOUND} == {}
    assert sum(verdict.outcome == CONVERGED for verdict in verdicts.values()) > len(verdicts) / 2
