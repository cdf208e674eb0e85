"""Prints Tables 2 to 5 of Broadie and Kaya, "Exact simulation of option Greeks", beside our estimates.

As in the paper, each estimate is from 10,000 variance paths with 100 price paths each. An argument picks the tables
whose titles hold it.
"""

import math
import sys

import saltus


def jumps(intensity, mean_growth, std, variance_mean=0.0, link=0.0):
    """Table 1 gives the mean relative jump, and its row μ_s is really σ_s."""
    mean = math.log((1 + mean_growth) * (1 - link * variance_mean)) - std**2 / 2
    return {"intensity": intensity, "jump_mean": mean, "jump_std": std}


MODELS = [
    {"type": "heston", "v0": 0.101**2, "kappa": 6.21, "theta": 0.019, "sigma_v": 0.61, "rho": -0.70},
    {"type": "bates", "v0": 0.094**2, "kappa": 3.99, "theta": 0.014, "sigma_v": 0.27, "rho": -0.79}
    | jumps(0.11, -0.12, 0.15),
    {"type": "svcj", "v0": 0.087**2, "kappa": 3.46, "theta": 0.008, "sigma_v": 0.14, "rho": -0.82}
    | jumps(0.47, -0.10, 0.0001, 0.05, -0.38)
    | {"variance_jump_mean": 0.05, "jump_correlation": -0.38},
]
CALL = {"right": "call", "strike": 100, "maturity": 1}
LR, PW = "likelihood_ratio", "pathwise"

# Each row: the output, the estimator, and the paper's estimate and standard error for the three models.
TABLES = {
    "Table 2, European call": (
        {"type": "european", **CALL},
        [
            ("price", PW, "6.8030 .0402 6.7017 .0487 6.8787 .0593"),
            ("delta", PW, ".6952 .0032 .6954 .0036 .7006 .0041"),
            ("delta", LR, ".6973 .0036 .6925 .0041 .7016 .0048"),
            ("gamma", LR, ".0269 .0005 .0263 .0007 .0260 .0009"),
            ("gamma", "lr_pathwise", ".0267 .0002 .0266 .0002 .0257 .0003"),
            ("gamma", "pathwise_lr", ".0267 .0002 .0265 .0002 .0257 .0003"),
            ("rho", PW, "62.7148 .2774 62.8420 .3114 63.1775 .3554"),
            ("rho", LR, "62.9256 .3274 62.5472 .3663 63.2840 .4318"),
        ],
    ),
    "Table 3, Asian call": (
        {"type": "asian", "fixings": 4, **CALL},
        [
            ("price", PW, "4.3736 .0254 4.3125 .0315 4.4415 .0380"),
            ("delta", PW, ".6733 .0030 .6709 .0034 .6790 .0039"),
            ("delta", LR, ".6746 .0038 .6736 .0044 .6782 .0050"),
            ("gamma", LR, ".0384 .0015 .0416 .0018 .0421 .0023"),
            ("gamma", "lr_pathwise", ".0408 .0003 .0411 .0004 .0400 .0005"),
            ("gamma", "pathwise_lr", ".0409 .0003 .0412 .0004 .0400 .0005"),
            ("rho", PW, "38.1664 .1658 38.0714 .1891 38.4530 .2118"),
            ("rho", LR, "38.2272 .2074 38.2628 .2377 38.4797 .2711"),
        ],
    ),
    "Table 4, up-and-out call": (
        {"type": "barrier", "barrier": 120, "direction": "up", "knock": "out", "monitoring": 4, **CALL},
        [
            ("price", LR, "5.0481 .0291 5.1731 .0345 5.2487 .0394"),
            ("delta", LR, ".2499 .0029 .2541 .0044 .2207 .0064"),
            ("gamma", LR, "-.0605 .0017 -.0655 .0019 -.0659 .0025"),
            ("rho", LR, "21.0779 .1955 21.2292 .3719 18.2402 .5647"),
        ],
    ),
    "Table 5, forward start call": (
        {"type": "forward_start", "right": "call", "reset": 1, "moneyness": 1, "maturity": 2},
        [
            ("price", "reset_formula", "6.9688 .0086 6.8957 .0134 7.0593 .0127"),
            ("price", LR, "7.0502 .0422 6.9145 .0516 7.1163 .0637"),
            ("delta", "reset_formula", ".0697 .0001 .0690 .0001 .0706 .0001"),
            ("delta", LR, ".0688 .0014 .0671 .0017 .0677 .0022"),
            ("gamma", "reset_formula", "0 0 0 0 0 0"),
            ("gamma", LR, "0 .0003 .0001 .0004 .0006 .0006"),
            ("rho", "reset_formula", "62.4620 .0889 62.6915 .1469 62.1034 .1502"),
            ("rho", LR, "62.8403 .3621 62.3380 .4167 61.7331 .4909"),
        ],
    ),
}


def ours(model, product, output, estimator):
    result = saltus.price(
        {
            "market": {"spot": 100, "rate": 0.0319},
            "model": model,
            "product": product,
            "greeks": [] if output == "price" else [output],
            "method": {"type": "broadie_kaya", "estimator": estimator, "inner_paths": 100},
            "accuracy": {"paths": 10_000},
        }
    )
    return result.greeks.get(output, result.price)


for title, (product, rows) in TABLES.items():
    if not all(words in title for words in sys.argv[1:]):
        continue
    print(f"\n{title:<30}" + "".join(f"{model['type'] + ': paper':>20}{'ours':>19}" for model in MODELS))
    for output, estimator, published in rows:
        figures, line = map(float, published.split()), f"  {output:<7}{estimator:<21}"
        for model in MODELS:
            estimate = ours(model, product, output, estimator)
            line += f"{next(figures):11.4f} ({next(figures):.4f}){estimate.value:10.4f} ({estimate.std_error:.4f})"
        print(line)
