"""Fixtures that the whole suite shares."""

import os
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

import arealis
from arealis.cli import main

settings.register_profile(
    "arealis",
    derandomize=True,
    deadline=None,
    max_examples=30,
    database=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("arealis")

ROOT = Path(__file__).parent.parent
CASES = Path(os.environ.get("AREALIS_CASES", ROOT.parent / "shared" / "cases")).resolve()


def _unavailable(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def unavailable():
    """Call with a reason to skip on a machine that lacks something. In CI it fails instead."""
    return _unavailable


@pytest.fixture(scope="session")
def cases():
    """The folder of reference cases."""
    if not CASES.is_dir():
        _unavailable(f"The reference cases are not at {CASES}; set AREALIS_CASES.")
    return CASES


@pytest.fixture(scope="session")
def data(cases):
    """The folder of whole populations and published files."""
    return cases.parent / "data"


@pytest.fixture(autouse=True)
def _own_workspace(tmp_path, monkeypatch):
    monkeypatch.setenv("AREALIS_WORKSPACE", str(tmp_path / "workspace"))


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run `arealis ...` in this process, in the test's own folder and workspace."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        code = main([str(argument) for argument in arguments])
        return Outcome(code, *capsys.readouterr())

    return run


@pytest.fixture
def plug():
    """Add a plugin for one test: `plug("name", arealis_estimators=lambda: [MyEstimator()])`."""
    added = []

    def register(name, **hooks):
        marked = {hook: staticmethod(arealis.hookimpl(function)) for hook, function in hooks.items()}
        arealis.installed_plugins().register(name, type("Hooks", (), marked)())
        added.append(name)

    yield register
    for name in added:
        arealis.installed_plugins().unregister(name)


@pytest.fixture
def toy(tmp_path):
    """Add the toy plugin for one test, and return the path of a round that uses it."""
    from tests import toy

    arealis.installed_plugins().register("toy", toy, "1.2.0")
    yield toy.write_round(tmp_path)
    arealis.installed_plugins().unregister("toy")


@pytest.fixture
def tamper(tmp_path):
    """Run SQL on the workspace's file, behind the product's back."""
    import duckdb

    def execute(statement):
        with duckdb.connect(str(tmp_path / "workspace" / "workspace.duckdb")) as connection:
            connection.execute(statement)

    return execute
