"""A price that is one integral or one formula is computed as it is submitted. Waking a worker would take twice as long."""

import time
from contextlib import suppress
from typing import NamedTuple

from saltus.contracts.base import Contract
from saltus.contracts.requests import PriceRequest
from saltus.laws.cache import TableStore
from saltus.market.named_greeks import MINIMUM_VARIANCE_DELTA
from saltus.methods.core.method import Plan
from saltus.methods.start import start_pricings
from saltus.polling import polling
from workers.jobs.summaries import describe_result
from workers.store.blobs import SLICE_BYTES, StagedBlob, stage
from workers.store.desks import Desk

_MOST_SECONDS = 0.01  # of the processor's time. A slower price is left to a worker


class Answer(NamedTuple):
    """What `submit.lua` ends a job with at once. It is empty for a job that a worker is to compute."""

    result: StagedBlob = StagedBlob()
    progress: str = ""
    outcome: str = ""
    """The result in a few words."""


def answer(desk: Desk, request: Contract, plan: object) -> Answer:
    """Returns a request's result, if its plan is all of it, needs no kernel and turns out to be quick."""
    if not (isinstance(request, PriceRequest) and isinstance(plan, Plan)) or plan.method.needs_worker(plan.problem):
        return Answer()
    if request.solve or request.cash_flows or MINIMUM_VARIANCE_DELTA in request.greeks:
        return Answer()
    ends_at = time.thread_time() + _MOST_SECONDS

    def check() -> None:
        if time.thread_time() > ends_at:
            raise TimeoutError

    with suppress(Exception), polling(check):  # a worker then meets the same fault, and reports it
        (pricing,) = start_pricings([plan], TableStore())
        result = pricing.run()
        if len(text := result.model_dump_json().encode()) <= SLICE_BYTES and not pricing.state.cut_short:
            return Answer(stage(desk, text), pricing.progress().model_dump_json(), describe_result(result))
    return Answer()
