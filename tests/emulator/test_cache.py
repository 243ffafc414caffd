"""Numba's cache may be in any condition."""

import numba
import pytest
from numba.core import caching
from pennylane.exceptions import DeviceError

from pl_gradest.emulator.compiled import cache


def double(number):
    return 2 * number


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(cache, "user_cache_dir", lambda *_: str(tmp_path))
    return tmp_path


def comes_from_the_cache(monkeypatch):
    """Run the loop as a new process would, and say whether it had nothing to save."""
    saved, save = [], caching.Cache.save_overload
    with monkeypatch.context() as patch:
        patch.setattr(caching.Cache, "save_overload", lambda *a: saved.append(save(*a)))
        patch.setattr(caching.NullCache, "save_overload", lambda *a: saved.append(None))
        assert cache.compiled(double)(21) == 42
    return not saved


def test_loops_are_kept_in_the_users_folder(folder, monkeypatch):
    """In the package, files that pip does not own would outlive an uninstall."""
    assert [comes_from_the_cache(monkeypatch) for _ in range(2)] == [False, True]
    assert list(folder.rglob("*.nbc"))


def break_the_machine_code(data):
    start = data.index(b"ELF") if b"ELF" in data else len(data) // 4
    return data[:start] + bytes(200) + data[start + 200 :]


@pytest.mark.parametrize(
    ("suffix", "damage"),
    [
        ("nbi", lambda data: b""),
        ("nbi", lambda data: data[:-20]),
        ("nbc", lambda data: data[: len(data) // 2]),
        ("nbc", break_the_machine_code),
        ("sha256", lambda data: b"?"),
    ],
)
def test_a_damaged_cache_is_passed_over_and_then_replaced(folder, monkeypatch, suffix, damage):
    comes_from_the_cache(monkeypatch)
    (file,) = folder.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    first, _, third = (comes_from_the_cache(monkeypatch) for _ in range(3))
    assert (first, third) == (False, True)


@pytest.mark.parametrize("failing", ["_save_index", "_save_data"])
def test_a_full_disk_does_not_stop_a_run(folder, monkeypatch, failing):
    def full(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(caching.IndexDataCacheFile, failing, full)
    assert cache.compiled(double)(21) == 42


def test_without_the_compiler_a_run_is_refused_clearly(monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    with pytest.raises(DeviceError, match="Unset NUMBA_DISABLE_JIT"):
        cache.compiled(double)
