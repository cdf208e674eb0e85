import pytest

from tests.releases.release import releases


@pytest.fixture(scope="module", params=releases(), ids=lambda release: release.folder.name)
def release(request):
    return request.param
