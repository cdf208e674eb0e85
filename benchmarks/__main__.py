import importlib
import os
import sys

os.environ["OPENBLAS_NUM_THREADS"] = "1"

SUITES = (
    "asians",
    "heston",
    "tables",
    "extremes",
    "techniques",
    "calibration",
    "uploads",
    "ladders",
    "terms",
    "scripts",
    "baskets",
    "grids",
    "surfaces",
    "desk_sheet",
    "scaling",
    "latency",
    "load",
    "sharing",
    "faults",
    "failover",
    "books",
    "marks",
    "ledger",
)

for name in sys.argv[1:] or SUITES:
    if name not in SUITES:
        sys.exit(f"Choose from: {', '.join(SUITES)}")
    print(f"\n{name}")
    importlib.import_module(f"benchmarks.{name}").main()
