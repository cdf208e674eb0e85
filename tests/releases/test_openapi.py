"""A client written against any release's OpenAPI document still works."""

from app.api import create_api
from tests.releases.openapi_breaks import breaks
from workers.settings import Settings


def test_all_of_the_released_document_is_in_the_live_one(release):
    found = breaks(release.openapi, create_api(Settings()).openapi())
    assert not found, "\n".join(found)
