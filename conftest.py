"""Keeps every test and doctest away from the user's cache and the shell's signal settings."""

import os
import signal
from collections.abc import Iterator

import pytest

from lnp_helpers.workflow.records import SCRAP

os.environ["LNP_PROGRESS"] = "0"
# A shell starts background jobs with SIGINT ignored, and the tests of Ctrl-C would then never end.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True, scope="session")
def private_cache(tmp_path_factory: pytest.TempPathFactory) -> Iterator[None]:
    with pytest.MonkeyPatch.context() as patch:
        if "LNP_CACHE_DIR" not in os.environ:
            patch.setenv("LNP_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        yield


def pytest_collectstart(collector: pytest.Collector) -> None:
    """nbval must not compare recorded values, which have all their digits."""
    if hasattr(collector, "skip_compare"):
        collector.skip_compare += (SCRAP,)
