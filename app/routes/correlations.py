"""Routes for correlation matrices."""

import json

from fastapi import Response

from app.http.bodies import Body, RawBody
from app.http.offload import offload, record_store
from app.routes.records import Call, Receipt, RecordCall, VersionNumber, new_router, record_response, with_etag
from app.schema import examples
from app.schema.openapi import documented_body
from saltus.contracts.baskets import CorrelationMatrix, Matrix
from workers.records.correlation_store import matrix_to_store
from workers.records.record import Change, RecordQuery

router = new_router()


def _store_correlations(call: RecordCall, body: RawBody) -> Receipt:
    name, desk, caller = call
    records = record_store(desk)
    matrix = matrix_to_store(records, body.parsed(CorrelationMatrix).correlations)
    return Receipt.of(name, records.put("correlations", name, Change(json.dumps(matrix).encode()), caller), [])


@router.put("/correlations/{name:path}", openapi_extra=documented_body(CorrelationMatrix, examples.CORRELATIONS))
async def store_correlations(call: Call, body: Body, response: Response) -> Receipt:
    """A matrix that requests can name. With `from_history` it is estimated from the stored closes, once, as it is stored."""
    return with_etag(await offload(_store_correlations, call, body), response)


@router.get("/correlations/{name:path}", response_model=Matrix)
def read_correlations(call: Call, version: VersionNumber = None) -> Response:
    """A stored matrix, as it can be stored again."""
    record = record_store(call.desk).get("correlations", call.name, RecordQuery(version))
    return record_response(record.body, record.version, call.caller)
