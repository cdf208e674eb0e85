import pytest

from tests.releases.release import releases

*_OTHERS, _ONE = releases()  # each starts a service, so the quick tests take only one
_RELEASES = [*(pytest.param(each, marks=pytest.mark.slow) for each in _OTHERS), _ONE]


@pytest.fixture(scope="module", params=_RELEASES, ids=lambda release: release.folder.name)
def release(request):
    return request.param
