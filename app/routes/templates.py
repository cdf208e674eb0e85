"""Routes for templates. The built-in ones are listed and read like those that a desk stores."""

from fastapi import Response

from app.http.bodies import Body, RawBody
from app.http.offload import offload, record_store
from app.routes.dependencies import OwnDesk
from app.routes.records import Call, Listing, Receipt, RecordCall, VersionNumber, new_router, record_response, with_etag
from app.schema import examples
from app.schema.openapi import documented_body
from saltus.contracts.scripts import Template
from saltus.errors import FieldError, InvalidRequest, refusal
from saltus.products import BUILT_IN, BUILT_IN_VERSION, check_template
from workers.records.record import Change, NotStored, RecordQuery

router = new_router()


class TemplateListing(Listing):
    built_in: list[str]
    """The names of those that every desk has."""


class TemplateReceipt(Receipt):
    required_terms: list[str]
    """The terms that have no default, which each trade must give."""


def _store_template(call: RecordCall, body: RawBody) -> TemplateReceipt:
    name, desk, caller = call
    if name in BUILT_IN:
        raise refusal("name", f"{name} is a built-in template: store yours under another name")
    template = body.parsed(Template)
    try:
        required = check_template(template)
    except InvalidRequest as refused:
        raise InvalidRequest(
            *(FieldError(each.field.removeprefix("product."), each.message) for each in refused.errors)
        ) from None
    version = record_store(desk).put("templates", name, Change(template.model_dump_json().encode()), caller)
    return TemplateReceipt.of(name, version, [], required_terms=required)


@router.get("/templates")
def list_templates(desk: OwnDesk) -> TemplateListing:
    """The names of all that are stored, and of the built-in ones."""
    return TemplateListing(items=record_store(desk).entries("templates"), built_in=list(BUILT_IN))


@router.put("/templates/{name:path}", openapi_extra=documented_body(Template, examples.TEMPLATE))
async def store_template(call: Call, body: Body, response: Response) -> TemplateReceipt:
    """A script that trades can name. Those that give no `template_version` follow each new version from their next run."""
    return with_etag(await offload(_store_template, call, body), response)


@router.get("/templates/{name:path}", response_model=Template)
def read_template(call: Call, version: VersionNumber = None) -> Response:
    """A stored or built-in template, as it can be stored again. Its `description` explains its terms."""
    if call.name in BUILT_IN:
        if version not in (None, BUILT_IN_VERSION):
            raise NotStored("templates", version)
        return Response(BUILT_IN[call.name].template.model_dump_json(), media_type="application/json")
    record = record_store(call.desk).get("templates", call.name, RecordQuery(version))
    return record_response(record.body, record.version, call.caller)
