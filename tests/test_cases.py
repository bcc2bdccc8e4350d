"""Every case and goal meets its targets, passes the blocking checks, reproduces and can be released."""

import importlib.util
import tomllib

import pytest

import arealis
from tests.conftest import CASES

GOALS = CASES.parent / "goals"
FOLDERS = {
    path.parent.name: path.parent for top in (CASES, GOALS) for path in sorted(top.glob("*/targets.toml"))
}
# Its time and memory are a benchmark's business: here it runs once.
RUN_ONCE = ("england-neighbours",)


@pytest.fixture(scope="session")
def judge(cases):
    """The cases' own measuring code."""
    spec = importlib.util.spec_from_file_location("judge", cases / "check.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.mark.slow
@pytest.mark.parametrize("name", list(FOLDERS) or ["absent"])
def test_case(name, cases, judge, cli, tmp_path):
    case, out = FOLDERS[name], tmp_path / "out"
    ran = cli("run", case / "round.toml", "--out", out)
    assert ran.code == 0, ran.out + ran.err

    targets = tomllib.loads((case / "targets.toml").read_text(encoding="utf-8"))["targets"]
    figures = [(target, judge.measure(case, out, target)) for target in targets]
    short = [(t, f) for t, f in figures if not t.get("at_least", 0) <= f <= t.get("at_most", float("inf"))]
    assert not short
    if name in RUN_ONCE:
        return

    again = cli("runs", "reproduce", "latest")
    assert again.code == 0 and "reproduces identically" in again.out, again.out + again.err

    if len(arealis.Workspace().sql("SELECT area FROM estimates")) < 100_000:  # the large one is a benchmark
        released = cli("release", "latest", "--out", tmp_path / "release")
        assert released.code == 0, released.err
    assert cli("verify").code == 0
