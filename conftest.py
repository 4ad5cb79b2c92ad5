"""Keeps every test, and every doctest, away from the user's cache of simulations."""

import os
from collections.abc import Iterator

import pytest

os.environ["LNP_PROGRESS"] = "0"


@pytest.fixture(autouse=True, scope="session")
def private_cache(tmp_path_factory: pytest.TempPathFactory) -> Iterator[None]:
    with pytest.MonkeyPatch.context() as patch:
        if "LNP_CACHE_DIR" not in os.environ:
            patch.setenv("LNP_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        yield
