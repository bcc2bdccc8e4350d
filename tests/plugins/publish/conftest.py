import pytest


@pytest.fixture
def act_as(monkeypatch):
    return lambda name: monkeypatch.setattr("getpass.getuser", lambda: name)
