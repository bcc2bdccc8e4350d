import pytest

import arealis
from tests.plugins.bootstrap import toy


@pytest.fixture(autouse=True)
def _toy_plugin():
    arealis.installed_plugins().register("toy", toy, version="1.0")
    yield
    arealis.installed_plugins().unregister("toy")
