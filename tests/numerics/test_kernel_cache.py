import errno
import os
import shutil
import types

import numba
import numpy as np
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


def was_loaded(compiled):
    return bool(compiled.dispatcher.stats.cache_hits)


def failing(code):
    def fail(*_, **__):
        raise OSError(code, os.strerror(code))

    return fail


@pytest.fixture(autouse=True)
def directory(tmp_path, monkeypatch):
    monkeypatch.setattr(kernel_cache, "_CACHE_DIRECTORY", tmp_path)
    return tmp_path


@pytest.mark.parametrize("name", ["*.nbi", "*.nbc", "checksum"])
@pytest.mark.parametrize(
    "damaged", [lambda data: b"", lambda data: data[:-9], with_a_hole], ids=["empty", "cut", "hole"]
)
def test_a_damaged_file_is_replaced(directory, name, damaged, caplog):
    kernel(twice)(1.0)
    (path,) = directory.rglob(name)
    path.write_bytes(damaged(path.read_bytes()))
    healing, healed = kernel(twice), kernel(twice)
    assert (healing(2.0), healed(2.0)) == (4.0, 4.0)
    assert (was_loaded(healing), was_loaded(healed)) == (False, True)
    assert caplog.text.count("is damaged") == 1


def test_files_with_no_checksum_are_not_trusted(directory):
    kernel(twice)(1.0)
    next(directory.rglob("checksum")).unlink()
    next(directory.rglob("*.nbc")).write_bytes(b"")
    assert kernel(twice)(2.0) == 4.0


def test_files_that_match_their_checksum_but_do_not_load_are_replaced(directory):
    kernel(twice)(1.0)
    next(directory.rglob("*.nbc")).write_bytes(b"cno_such_module\nname\n.")
    kernel_cache.KernelFolder(twice).record_checksum()
    starts = [kernel(twice) for _ in range(3)]
    assert [start(2.0) for start in starts] == [4.0] * 3
    assert was_loaded(starts[-1])


def counts_and_raises(calls):
    calls[0] += 1
    raise ValueError("its own")


def test_a_kernel_that_raises_runs_once():
    calls, raising = np.zeros(1), kernel(counts_and_raises)
    with pytest.raises(ValueError, match="its own"):
        raising(calls)
    assert calls[0] == 1


def test_a_second_signature_is_stored_too(caplog):
    fresh, stored = kernel(twice), kernel(twice)
    assert (fresh(1.5), fresh(1j), stored(1.5), stored(1j)) == (3.0, 2j, 3.0, 2j)
    assert not stored.dispatcher.stats.cache_misses
    assert not caplog.text


def test_a_kernel_that_another_calls_is_stored_only_as_part_of_that():
    fresh, stored = kernel(four_times), kernel(four_times)
    assert (fresh(1.5), stored(1.5)) == (6.0, 6.0)
    assert was_loaded(stored)
    assert (inner.dispatcher.signatures, inner.inlined.signatures) == ([], fresh.dispatcher.signatures)


def test_another_install_of_the_same_sources_shares_the_files(tmp_path_factory):
    copy = shutil.copy(__file__, tmp_path_factory.mktemp("install"))
    elsewhere = kernel(types.FunctionType(twice.__code__.replace(co_filename=copy), globals()))
    assert (kernel(twice)(1.0), elsewhere(1.0)) == (2.0, 2.0)
    assert was_loaded(elsewhere)


def test_the_users_own_numba_settings_are_left_alone(tmp_path_factory, monkeypatch):
    theirs = tmp_path_factory.mktemp("theirs")
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(theirs))
    monkeypatch.setattr(numba.config, "CACHE_LOCATOR_CLASSES", "UserProvidedCacheLocator")
    kernel(twice)(1.0)
    assert not list(theirs.iterdir())
    assert numba.njit(twice, cache=True).stats.cache_path.startswith(str(theirs))


def test_a_full_disk_only_costs_a_warning(monkeypatch, caplog):
    monkeypatch.setattr(os, "replace", failing(errno.ENOSPC))
    assert kernel(twice)(2.0) == 4.0
    assert "No space left" in caplog.text


def test_a_folder_that_cannot_be_made_only_costs_a_warning(directory, monkeypatch, caplog):
    (directory / "file").touch()
    monkeypatch.setattr(kernel_cache, "_CACHE_DIRECTORY", directory / "file" / "kernels")
    assert kernel(twice)(2.0) == 4.0
    assert "could not be read or stored" in caplog.text


def test_a_damaged_file_on_a_read_only_disk_is_passed_over(directory, monkeypatch):
    kernel(twice)(1.0)
    next(directory.rglob("*.nbc")).write_bytes(b"")
    with monkeypatch.context() as read_only:
        read_only.setattr(os, "unlink", failing(errno.EROFS))
        assert kernel(twice)(2.0) == 4.0


def test_a_table_is_kept_beside_the_kernels_if_it_can_be(directory):
    tables = kernel_cache.WarmUpTables()
    tables.put("a", b"table")
    assert (tables.get("a"), tables.get("b")) == (b"table", None)
    shutil.rmtree(directory)
    tables.put("b", b"table")
    assert tables.get("b") is None
