"""Writes the sample option chain, from a Bates model, with spreads: python examples/make_chain.py > examples/chain.csv"""

import math

import saltus

SPOT, TODAY = 100.0, "2027-01-04"
EXPIRIES = ("2027-02-19", "2027-03-19", "2027-06-18", "2027-12-17")
MODEL = {"type": "bates", "v0": 0.035, "kappa": 2.0, "theta": 0.05, "sigma_v": 0.6, "rho": -0.7}
JUMPS = {"intensity": 0.15, "jump_mean": -0.1, "jump_std": 0.1}


def bid_and_ask(value):
    half_spread = 0.02 + 0.01 * value
    return f"{max(math.floor(100 * (value - half_spread)), 0) / 100:.2f},{math.ceil(100 * (value + half_spread)) / 100:.2f}"


def main():
    rows = [(expiry, strike) for expiry in EXPIRIES for strike in range(75, 126, 5)]
    options = [
        {"type": "european", "right": right, "strike": strike, "maturity": expiry}
        for expiry, strike in rows
        for right in ("call", "put")
    ]
    market = {"spot": SPOT, "rate": 0.03, "dividend_yield": 0.01, "valuation_date": TODAY}
    prices = saltus.prices({"market": market, "model": MODEL | JUMPS, "products": options}).prices
    print(f"ACME (sample data),Last: {SPOT:.2f},Date: {TODAY}")
    print("Expiry,Strike,Call Bid,Call Ask,Put Bid,Put Ask")
    for (expiry, strike), call, put in zip(rows, prices[::2], prices[1::2], strict=True):
        print(f"{expiry},{strike},{bid_and_ask(call.price.value)},{bid_and_ask(put.price.value)}")


if __name__ == "__main__":
    main()
