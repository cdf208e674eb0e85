"""Building a CDF table with all its derivatives, and drawing from one."""

from benchmarks.asians import ASIAN, NIG
from benchmarks.timing import best_times, report
from saltus.laws.law import Law
from saltus.laws.tables import normal_table
from tests.trades import built, price


def main():
    for name, model in (("NIG", NIG), ("CGMY", "cgmy")):
        for time in (1.0, 1 / 52):
            (seconds,) = best_times(lambda model=model, time=time: normal_table(Law(built(model), time), 0), rounds=15)
            report(f"build a table, {name}, a step of {time:.2g} years", 1e3 * seconds, " ms", at_most=20)
    runs = (
        lambda method=method: price(NIG, ASIAN, method=method, paths=2**19) for method in ("transform_table", "exact")
    )
    table, exact = best_times(*runs, rounds=7)
    report("a table step, over an exact NIG step", table / exact, "×", at_most=1.5)
