"""The last step before a request becomes a job."""

from typing import NamedTuple

from redis import Redis

from saltus.contracts.base import Contract
from saltus.contracts.calibration import CalibrationRequest
from workers.texts import Staged, stage
from workers.words import request_in_words


class Prepared(NamedTuple):
    """A request that has been checked, and is ready to be a job."""

    text: Staged
    about: str
    """What it asks, in lines of words."""
    stores: bool
    """Whether it changes what is stored, so that no cache may answer for it."""


def prepared(client: Redis, request: Contract, as_given: Contract) -> Prepared:
    """Stages a request in Redis. `as_given` is its form before the snapshot, which names its portfolio or chain."""
    names = (vars(as_given).get(field) for field in ("portfolio", "quotes"))
    name = next((each for each in names if isinstance(each, str)), None)
    stores = isinstance(request, CalibrationRequest) and request.store_as is not None
    text = stage(client, request.canonical().encode(), is_request=True)
    return Prepared(text, "\n".join(request_in_words(request, name)), stores)
