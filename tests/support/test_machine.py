import joblib
import psutil
import pytest

from lnp_helpers.support import core_count, require_memory


def test_work_that_needs_more_than_the_free_memory_is_refused_by_name():
    require_memory("A small array", 1e6)
    with pytest.raises(MemoryError, match=r"A large array needs about .* GB are free"):
        require_memory("A large array", 2.0 * psutil.virtual_memory().total)


def test_the_cores_are_those_that_joblib_allows(monkeypatch):
    monkeypatch.delenv("LNP_WORKERS", raising=False)
    assert core_count() == joblib.cpu_count()
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    assert core_count() == 1
