"""A client written against any release's OpenAPI document still works."""

import re

from app.api import create_api
from tests.releases.openapi_breaks import breaks
from workers.settings import Settings

DECLARED = (
    # The changelog has these: a calibration leaves them to its quotes and to the stored marks.
    r"(calibrate body|calibrations\[\])\.market\.(dividend_yield|dividends|day_count): the default was",
    r"\.(imply_forwards|exercise|quotes\[\]\.weight): the default was",
    r"method\[broadie_kaya\]\.control_variate: the default was",  # the changelog has this as well
    # These are the names of an earlier request's marks, which have always had these limits.
    r"explain_since\.underlyings: a key has",
    # A price may name stored marks in place of these, but its job's request has them written in.
    r"^GET /v1/jobs/\{id\}/request 200\.(market|model) may now be left out",
    # Only cash may have none, and no earlier client can store that.
    r"trades\[\]\.underlying may now be left out",
    # The changelog has this too: only the service ever filled it in, and no page of the manual showed it.
    r"\.notices is gone",
)


def with_one_schema_of_jobs(document):
    """Release 0.1.0 had one schema for all jobs, whose `kind` and `result` were unions. Today's are merged to match."""
    schemas = document["components"]["schemas"]
    names = [reference.rpartition("/")[2] for reference in schemas["Job"]["discriminator"]["mapping"].values()]
    jobs = [schemas[name] for name in names]
    unions = {field: {"anyOf": [job["properties"][field] for job in jobs]} for field in ("kind", "result")}
    merged = [job | {"properties": job["properties"] | unions, "title": "Job", "description": ""} for job in jobs]
    assert all(each == merged[0] for each in merged)
    schemas.update(dict.fromkeys(["Job", *names], merged[0]))
    return document


def test_all_of_the_released_document_is_in_the_live_one(release):
    live = create_api(Settings()).openapi()
    has_kinds_of_job = "discriminator" in release.openapi["components"]["schemas"]["Job"]
    found = breaks(release.openapi, live if has_kinds_of_job else with_one_schema_of_jobs(live))
    found = [each for each in found if not any(re.search(pattern, each) for pattern in DECLARED)]
    assert not found, "\n".join(found)
