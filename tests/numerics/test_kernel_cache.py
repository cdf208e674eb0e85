import shutil

import pytest

from saltus.numerics.compiler import kernel_cache
from saltus.numerics.compiler.jit import kernel


def twice(x):
    return 2 * x


inner = kernel(twice)


def four_times(x):
    return inner(inner(x))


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


def test_a_kernel_that_another_calls_is_stored_only_as_part_of_that(directory):
    fresh, stored = kernel(four_times), kernel(four_times)
    assert (fresh(1.5), stored(1.5)) == (6.0, 6.0)
    assert stored.stats.cache_hits
    assert (inner.signatures, inner.inlined.signatures) == ([], fresh.signatures)


def test_a_table_is_kept_beside_the_kernels_if_it_can_be(directory):
    tables = kernel_cache.TablesBesideKernels()
    tables.put("a", b"table")
    assert (tables.get("a"), tables.get("b")) == (b"table", None)
    shutil.rmtree(directory)
    tables.put("b", b"table")
    assert tables.get("b") is None


def test_a_full_disk_only_costs_a_warning(directory, monkeypatch, caplog):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(kernel_cache._CheckedFiles, "_open_for_write", full)
    assert kernel(twice)(2.0) == 4.0
    assert "No space left" in caplog.text
