"""Many products under one model. Options on one price go as columns, and the rest share grids and paths where they can."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import groupby, repeat
from typing import Any

from saltus.batch.columns import value_in_columns
from saltus.batch.failures import attempt
from saltus.batch.price_columns import PriceColumns
from saltus.batch.rounds import PUT_OFF, SLOW, Allowance, Rounds
from saltus.batch.summaries import summaries
from saltus.computation import Chunk, Computation, Outcome
from saltus.contracts.prices import FailedPrice, PricesResult
from saltus.contracts.products import AnyProduct
from saltus.contracts.results import PriceResult, Progress, TradeFailure
from saltus.contracts.rows import Rows
from saltus.hedging.minimum_variance import hedged_if_asked
from saltus.laws.cache import TableCache, TableStore
from saltus.methods.core.method import Plan, Pricing
from saltus.methods.start import start_pricings
from saltus.planning.price import plan_product
from saltus.planning.prices import PricesPlan
from saltus.products import basket_of, is_plain_option, resolve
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
    kinds = ["" if is_plain_option(terms) else terms.type for terms in products]
    for kind, group in groupby(sorted(range(len(products)), key=kinds.__getitem__), kinds.__getitem__):
        places, size = list(group), _OTHERS_A_CHUNK if kind else _OPTIONS_A_CHUNK
        if kind:
            places.sort(key=lambda place: str(getattr(products[place], "maturity", "")))
        for first in range(0, len(places), size):
            yield places[first : first + size]


class Prices(Computation[Rounds, PricesResult]):
    """Its ledger holds each chunk's `PriceColumns`, and its other results with their places in the request."""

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
        others, in_columns = dict(enumerate(products)), []
        if world := placing.plain_world:
            has_splits = bool(world.only.market.shares.ratios)
            own = (
                [each if basket_of(each) else placing.placed(each).terms for each in products]
                if has_splits
                else products
            )
            for columns in value_in_columns(own, world, self._plan.question):
                if isinstance(found := attempt(PriceColumns.of, columns, places), PriceColumns):
                    in_columns.append(found)
                    for rank in columns.places:
                        del others[rank]
        rows = self._one_by_one(others, Allowance(chunk, self.max_seconds))
        return in_columns, [(places[rank], row) for rank, row in rows.items()]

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
        self.state.count(chunk, [place for place, row in outcome[1] if row.get("error") == vars(PUT_OFF)])
        self.ledger.append(outcome)

    def progress(self) -> Progress:
        return self._progress(self.state.share_done(self._chunks), 0, None)

    def result(self) -> PricesResult:
        count, in_columns = len(self._plan.products), dict[int, tuple[PriceColumns, int]]()
        for columns in (PriceColumns(*fields) for found, _ in self.ledger for fields in found):
            in_columns.update(zip(columns.places, zip(repeat(columns), range(count)), strict=False))
        reached = {place: row for _, rows in self.ledger for place, row in rows}
        late = _row(self.state.unreached("products.{}".format))
        rows = {place: reached.get(place, late) for place in range(count) if place not in in_columns}

        def result_at(place: int) -> PriceResult | FailedPrice:
            if place in in_columns:
                return PriceColumns.result(*in_columns[place])
            return (FailedPrice if "error" in rows[place] else PriceResult).model_validate(rows[place])

        codes = (
            (place, code)
            for place, row in rows.items()
            for code in (["products_failed"] if "error" in row else [each["code"] for each in row["warnings"]])
        )
        warnings = self._plan.warnings + summaries(codes, "Products")
        fields = {"warnings": warnings, "compute_seconds": self.state.seconds, "engine_version": ENGINE_VERSION}
        return PricesResult.model_validate({"prices": Rows(count, result_at), **fields})
