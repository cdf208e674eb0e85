"""Draws each model's smile, fitted to the sample chain: uv run --with matplotlib examples/draw_smiles.py docs/smiles.png"""

import csv
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import saltus

MARKET = {"spot": 100, "rate": 0.03, "dividend_yield": 0.01, "valuation_date": "2027-01-04"}
EXPIRIES = {"2027-02-19": "six weeks", "2027-12-17": "one year"}
MODELS = ["black_scholes", "merton", "kou", "levy_ou", "variance_gamma", "nig"]
MODELS += ["meixner", "cgmy", "tempered_stable", "heston", "bates", "svcj"]
DRIVER = {"mean_reversion": 0.5, "driver": {"type": "nig", "alpha": 15, "beta": -5, "delta": 0.5}}
STRIKES = np.linspace(75, 125, 51)


def quotes():
    lines = (Path(__file__).parent / "chain.csv").read_text().splitlines()[1:]
    for row in csv.DictReader(lines):
        for right in ("Call", "Put"):
            prices = {"bid": float(row[f"{right} Bid"]), "ask": float(row[f"{right} Ask"])}
            yield {"maturity": row["Expiry"], "strike": float(row["Strike"]), "right": right.lower(), **prices}


def draw(axes, name):
    start = {"type": name} | (DRIVER if name == "levy_ou" else {})
    fit = saltus.calibrate({"market": MARKET, "model": start, "quotes": list(quotes())})
    fitted = fit.to_frame()
    maturities = sorted(set(fitted["maturity"]))
    for (expiry, label), maturity in zip(EXPIRIES.items(), (maturities[0], maturities[-1]), strict=True):
        terms = {"type": "european", "maturity": expiry}
        options = [terms | {"right": "put" if strike < 100 else "call", "strike": strike} for strike in STRIKES]
        smile = saltus.prices({"market": MARKET, "model": fit.model, "products": options}).to_frame()
        (line,) = axes.plot(STRIKES, 100 * smile["implied_volatility"], label=label)
        own = fitted[fitted["maturity"] == maturity]
        axes.plot(own["strike"], 100 * own["market_volatility"], "o", color=line.get_color(), markersize=3)
    axes.set_title(f"{name}: off by {100 * fit.rmse_volatility:.2f}", fontsize=10)


figure, panels = plt.subplots(3, 4, figsize=(11, 7), sharex=True, sharey=True, layout="constrained")
for panel, model in zip(panels.flat, MODELS, strict=True):
    draw(panel, model)
panels[0, 0].legend()
figure.supxlabel("strike")
figure.supylabel("implied volatility, %")
figure.savefig(sys.argv[1], dpi=90)
