import pytest

from saltus.numerics import kernel_cache
from saltus.numerics.jit import kernel


def twice(x):
    return 2 * x


def with_a_hole(data):
    middle = len(data) // 2
    return data[:middle] + bytes(64) + data[middle + 64 :]


@pytest.fixture
def directory(tmp_path, monkeypatch):
    monkeypatch.setattr(kernel_cache, "_CACHE_DIRECTORY", str(tmp_path))
    return tmp_path


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize(
    "damaged", [lambda data: b"", lambda data: data[:-9], with_a_hole], ids=["empty", "cut", "hole"]
)
def test_a_damaged_file_is_replaced(directory, suffix, damaged):
    kernel(twice)(1.0)
    (path,) = directory.rglob(f"*.{suffix}")
    path.write_bytes(damaged(path.read_bytes()))
    healing, healed = kernel(twice), kernel(twice)
    assert (healing(2.0), healed(2.0)) == (4.0, 4.0)
    assert (bool(healing.stats.cache_hits), bool(healed.stats.cache_hits)) == (False, True)


def test_a_full_disk_only_costs_a_warning(directory, monkeypatch, caplog):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(kernel_cache._CheckedFiles, "_open_for_write", full)
    assert kernel(twice)(2.0) == 4.0
    assert "No space left" in caplog.text
