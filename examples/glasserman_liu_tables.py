"""Prints the main tables of Glasserman and Liu's two papers beside our figures. Each entry is an estimator's error.

GL1 is "Estimating Greeks in simulating Lévy-driven models"; GL2, "Sensitivity estimates from characteristic functions".
The arguments are the number of paths, and words that pick the tables by their titles.
"""

import sys

import saltus

PATHS = int(sys.argv[1]) if len(sys.argv) > 1 else 2_000_000
WANTED = sys.argv[2] if len(sys.argv) > 2 else ""
CALL = {"type": "european", "right": "call", "strike": 100, "maturity": 1}
VG = {"market": {"spot": 100, "rate": 0.05}, "model": {"type": "variance_gamma", "sigma": 0.2, "nu": 1, "theta": -0.15}}
NIG = {
    "market": {"spot": 100, "rate": 0.1},
    "model": {"type": "nig", "alpha": 28.42141, "beta": -15.08623, "delta": 0.31694},
}


def cell(trade, output, method, published):
    """Returns the paper's error beside ours."""
    request = {**trade, "product": CALL, "greeks": [] if output == "price" else [output]}
    results = saltus.price(request | {"method": method, "accuracy": {"paths": PATHS}}), saltus.price(request)
    ours, truth = (result.greeks.get(output, result.price) for result in results)
    return f"{published:8.3f} |{ours.value - truth.value:8.3f} ({ours.std_error:.3f})"


def table(title, columns, trade, rows):
    """Each row has a label, and for each column an output, a method and the paper's error."""
    if WANTED in title:
        print(f"\n{title}: paper | ours (standard error)\n{'':14}" + "".join(f"{each:^26}" for each in columns))
        for label, cells in rows.items():
            print(f"  {label:<12}" + "".join(cell(trade, *each) for each in cells))


SADDLEPOINTS = [
    {"type": "exact", "estimator": f"saddlepoint_{order}", "center_score": centred}
    for centred in (False, True)
    for order in (1, 2)
]
OF_SADDLEPOINTS = {
    "sigma": (-10.95, -3.44, -1.95, -1.83),
    "theta": (-2.48, -0.67, -0.32, -0.29),
    "nu": (-1.24, -0.08, -0.80, -0.07),
}
table(
    "GL1 Tables 3 and 4, saddlepoints",
    ("first order", "second order", "first, centred", "second, centred"),
    VG,
    {
        f"VG {name}": [(f"model.{name}", *each) for each in zip(SADDLEPOINTS, errors, strict=True)]
        for name, errors in OF_SADDLEPOINTS.items()
    },
)

ESTIMATORS = ("pathwise", "pathwise_truncated_density", "combined", "likelihood_ratio")
COMPOUND = {
    "GL1 Table 7, VG sigma": (VG, "model.sigma", 0.5, {
        2: ((-32.75, -28.69, -18.76, -18.76), (4.85, -12.55, 2.11, 2.14)),
        4: ((-18.27, -26.21, -4.79, -4.67), (1.84, 0.45, 1.26, 1.44)),
        8: ((-6.24, -5.84, -1.71, -1.85), (0.11, -0.15, 0.27, 0.15)),
        16: ((-2.52, -2.52, -0.22, -0.21), (0.02, -0.02, 0.01, 0.04)),
    }),
    "GL1 Table 8, NIG delta": (NIG, "model.delta", 0.2, {
        2: ((-8.61, -8.63, -8.59, -8.59), (0.34, -3.66, 0.36, 0.36)),
        4: ((-8.39, -8.58, -7.86, -7.86), (0.27, 0.45, 0.32, 0.32)),
        8: ((-6.47, -8.19, -5.82, -5.82), (0.07, 0.03, 0.14, 0.14)),
        16: ((-5.24, -7.41, -3.86, -3.86), (0.01, -0.06, 0.03, 0.03)),
    }),
}  # fmt: skip
for title, (trade, greek, density, published) in COMPOUND.items():
    rows = {}
    for inverse, both in published.items():
        for corrected, errors in enumerate(both):
            common = {"type": "compound_poisson", "epsilon": 1 / inverse, "normal_correction": bool(corrected)}
            methods = [common | {"estimator": estimator} for estimator in ESTIMATORS]
            methods[1]["small_jump_density"] = density
            label = f"1/{inverse} {'CP-N' if corrected else 'CP'}"
            rows[label] = [(greek, method, error) for method, error in zip(methods, errors, strict=True)]
    table(title, ("PW1", "PW2", "PW + LRM", "LRM"), trade, rows)

PINNED = {
    1.0: [(20, 0.05, -0.1834, 0.1560, -3.0456), (63.25, 0.0158, -0.0193, 0.0530, -0.4478), (200, 0.005, -0.0047, 0.0226, -0.1316)],
    0.5: [(12, 0.0069, -0.1308, -0.0196, -2.5757), (22.33, 0.002, -0.0622, -0.0032, -0.606), (41.57, 0.0006, -0.012, -0.0004, -0.1171)],
}  # fmt: skip
OUTPUTS = ("price", "delta", "model.sigma")
for nu, published in PINNED.items():
    rows = {}
    for truncation, step, *errors in published:
        method = {
            "type": "transform_table",
            "estimator": "likelihood_ratio",
            "grid_step": step,
            "truncation": truncation,
        }
        rows[f"T_p = {truncation}"] = [(output, method, error) for output, error in zip(OUTPUTS, errors, strict=True)]
    title = f"GL2 Tables {'3 to 5' if nu == 1 else '6 to 8'}, VG with nu = {nu}"
    table(title, OUTPUTS, VG | {"model": VG["model"] | {"nu": nu}}, rows)
