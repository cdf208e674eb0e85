"""Many products under one model. Options on one price go as columns, and the rest share grids and paths where they can."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any

from saltus.batch.columns import Columns, value_in_columns
from saltus.batch.failures import attempt
from saltus.batch.rounds import PUT_OFF, SLOW, Allowance, Rounds
from saltus.batch.summaries import summaries
from saltus.computation import Chunk, Computation, Outcome
from saltus.contracts.bulk import in_bulk
from saltus.contracts.prices import PricesResult
from saltus.contracts.products import AnyProduct
from saltus.contracts.results import PriceResult, Progress, TradeFailure
from saltus.hedging.minimum_variance import hedged_if_asked
from saltus.laws.cache import TableCache, TableStore
from saltus.methods.core.method import Plan, Pricing
from saltus.methods.core.reporting import greeks_and_buckets, implied_volatilities
from saltus.methods.start import start_pricings
from saltus.numerics.arrays import with_nulls
from saltus.planning.price import plan_product
from saltus.planning.prices import PricesPlan
from saltus.products import basket_of, product_of, resolve
from saltus.version import ENGINE_VERSION

_OPTIONS_A_CHUNK = 2500
_OTHERS_A_CHUNK = 32  # enough to repay a shared grid or shared paths, and few enough to spread over the workers


def _row(result: PriceResult | TradeFailure) -> dict[str, Any]:
    fields = result.model_dump(mode="json")
    return {"error": fields} if isinstance(result, TradeFailure) else fields


def _advanced(pricing: Pricing, allowance: Allowance) -> PriceResult | None:
    """Computes one more chunk, and returns the result if that was the last."""
    with allowance(pricing.state.seconds):
        pricing.advance()
    return pricing.result() if pricing.finished else None


def _batches(products: list[AnyProduct]) -> Iterator[list[int]]:
    """Yields the places of products that are valued together."""
    kinds = ["" if product_of(terms).option and not basket_of(terms) else terms.type for terms in products]
    for kind, group in groupby(sorted(range(len(products)), key=kinds.__getitem__), kinds.__getitem__):
        places, size = list(group), _OTHERS_A_CHUNK if kind else _OPTIONS_A_CHUNK
        if kind:
            places.sort(key=lambda place: str(getattr(products[place], "maturity", "")))
        for first in range(0, len(places), size):
            yield places[first : first + size]


class Prices(Computation[Rounds, PricesResult]):
    """Its ledger holds each chunk's results, with their places in the request."""

    def __init__(self, plan: PricesPlan, cache: TableCache | None) -> None:
        super().__init__(Rounds(), None)
        self._plan = plan
        self._cache = cache
        self._batches = list(_batches(plan.products))
        self._chunks: list[Chunk] = [(batch,) for batch in range(len(self._batches))]

    @property
    def has_estimate(self) -> bool:
        return True

    def pending(self) -> Iterator[Chunk]:
        return self.state.pending(self._chunks)

    def compute(self, chunk: Chunk) -> Outcome:
        places = [chunk[1]] if chunk[0] == SLOW else self._batches[chunk[0]]
        products, placing = [self._plan.products[place] for place in places], self._plan.placing
        results: dict[int, dict[str, Any]] = {}
        if world := placing.plain_world:
            has_splits = bool(world.only.market.shares.ratios)
            own = [placing.placed(terms).terms if has_splits and not basket_of(terms) else terms for terms in products]
            for columns in value_in_columns(own, world, self._plan.question):
                if isinstance(found := attempt(self._results_of, columns), list):
                    results.update(zip(columns.places, found, strict=True))
        others = {rank: terms for rank, terms in enumerate(products) if rank not in results}
        results |= self._one_by_one(others, Allowance(chunk, self.max_seconds))
        return [(places[rank], result) for rank, result in results.items()]

    @in_bulk()
    def _results_of(self, columns: Columns) -> list[dict[str, Any]]:
        plan, options = columns.plan, columns.options
        volatilities = implied_volatilities(options, plan.problem.world, columns.values[:, 0], columns.biases[:, 0])
        names = [each.name for each in plan.reported]  # with no buckets, sorting each row would add a tenth to its time
        common = {
            "method": plan.options.model_dump(),
            "paths": 0,
            "seed": plan.problem.goal.seed,
            "converged": True,
            "diagnostics": {},
            "warnings": [],
            "compute_seconds": 0.0,
            "engine_version": ENGINE_VERSION,
        }
        return [
            {
                "price": price,
                **(
                    greeks_and_buckets(plan, greeks)
                    if plan.bucket_kinds
                    else {"greeks": dict(zip(names, greeks, strict=True))}
                ),
                "implied_volatility": volatility,
                **common,
            }
            for (price, *greeks), volatility in zip(columns.estimates(), with_nulls(volatilities), strict=True)
        ]

    def _one_by_one(self, products: dict[int, AnyProduct], allowance: Allowance) -> dict[int, dict[str, Any]]:
        planned = {rank: attempt(self._planned, terms) for rank, terms in products.items()}
        plans = {rank: plan for rank, plan in planned.items() if isinstance(plan, Plan)}
        refused = {rank: each for rank, each in planned.items() if isinstance(each, TradeFailure)}
        results = refused | self._run(plans, products, allowance)
        for rank, plan in plans.items() if len(plans) > 1 else ():
            # The fault may be that of another, whose work it shared.
            if isinstance(results[rank], TradeFailure) and results[rank] != PUT_OFF:
                results |= self._run({rank: plan}, products, allowance)
        return {rank: _row(result) for rank, result in results.items()}

    def _planned(self, stated: AnyProduct) -> Plan:
        terms, world, adjusted = self._plan.placing.placed(stated)
        plan = plan_product(terms, world, self._plan.question)
        return replace(plan, warnings=(*plan.warnings, *adjusted)) if world.dependence else plan

    def _run(
        self, plans: dict[int, Plan], products: dict[int, AnyProduct], allowance: Allowance
    ) -> dict[int, PriceResult | TradeFailure]:
        """Returns the results of plans that are started together, so that they share grids and paths."""
        tables = TableStore(self._cache)
        started = attempt(start_pricings, list(plans.values()), tables)
        if isinstance(started, TradeFailure):
            return dict.fromkeys(plans, started)
        running, results = {}, {}
        for rank, pricing in zip(plans, started, strict=True):
            terms, world, _ = self._plan.placing.placed(products[rank])
            running[rank] = hedged_if_asked(pricing, partial(resolve, terms), world, self._plan.question, tables)
        while running:  # in turns, so that paths are still at hand when the next product wants them
            for rank, pricing in list(running.items()):
                if result := attempt(_advanced, pricing, allowance):
                    results[rank] = result
                    del running[rank]
        return results

    def absorb(self, chunk: Chunk, outcome: Outcome) -> None:
        self.state.count(chunk, [place for place, row in outcome if row.get("error") == vars(PUT_OFF)])
        self.ledger.append(outcome)

    def progress(self) -> Progress:
        return self._progress(self.state.share_done(self._chunks), 0, None)

    @in_bulk()
    def result(self) -> PricesResult:
        reached = {place: result for results in self.ledger for place, result in results}
        late = _row(self.state.unreached("products.{}".format))
        prices = [reached.get(place, late) for place in range(len(self._plan.products))]
        codes = (
            (place, code)
            for place, result in enumerate(prices)
            for code in (["products_failed"] if "error" in result else [each["code"] for each in result["warnings"]])
        )
        warnings = self._plan.warnings + summaries(codes, "Products")
        fields = {"warnings": warnings, "compute_seconds": self.state.seconds, "engine_version": ENGINE_VERSION}
        return PricesResult.model_validate({"prices": prices, **fields})
