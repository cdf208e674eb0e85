"""Ten times the work, and the kernels on a CPU with AVX2 only."""

import os
import subprocess
import sys
import tempfile
import tracemalloc
from functools import partial

from benchmarks.timing import best_times, report
from tests.trades import option, price

AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "", "NPY_DISABLE_CPU_FEATURES": "X86_V4"}


def asian(paths, dates=12):
    return price("nig", option("asian", fixings=dates), ["delta"], "exact", paths=paths)


def peak_bytes(paths):
    tracemalloc.start()
    asian(paths)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main():
    base, paths, dates = best_times(partial(asian, 500_000), partial(asian, 5_000_000), partial(asian, 500_000, 120))
    report("ten times the paths: time", paths / base, "×", at_most=11)
    report("ten times the dates: time", dates / base, "×", at_most=11)
    small, large = peak_bytes(500_000), peak_bytes(5_000_000)
    report("ten times the paths: peak memory", large / small, "×", at_most=1.1, detail=f"{large / 2**20:.1f} MB")
    print("  compiled for AVX2 only (Haswell): the kernels' tests, and then their speed", flush=True)
    with tempfile.TemporaryDirectory() as kernels:
        run = partial(subprocess.run, env=os.environ | AVX2 | {"SALTUS_KERNEL_DIR": kernels}, check=True)
        run([sys.executable, "-m", "pytest", "tests/numerics", "tests/methods/simulation/test_estimators.py"])
        run([sys.executable, "-m", "benchmarks", "asians"])
