import pytest

from tests.core.inputs.reading import COUNTS, read, written


@pytest.fixture
def given(tmp_path):
    """Read text as a CSV file."""
    return lambda text, schema=COUNTS, **settings: read(written(tmp_path, text), schema, **settings)
