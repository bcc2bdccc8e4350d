"""Arealis as others receive it: from an offline bundle, a wheel, an sdist and git, outside the checkout."""

import json
import os
import shutil
import subprocess
import sys
import venv

import pytest

from tests.conftest import ROOT

# They share one clean environment, so one process runs them all.
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("install")]


def call(*command, cwd=None):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(list(map(str, command)), cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def scripts(tmp_path_factory):
    """The scripts folder of a new environment, installed from the bundle with no index."""
    folder = tmp_path_factory.mktemp("clean")
    call(sys.executable, ROOT / "deploy/make_bundle.py", folder / "bundle")
    venv.create(folder / "environment", with_pip=True)
    scripts = folder / "environment" / ("Scripts" if os.name == "nt" else "bin")
    instructions = (folder / "bundle/INSTALL.txt").read_text()
    arguments = instructions.partition("-m pip install ")[2].splitlines()[0].split()
    assert "--no-index" in arguments
    call(
        scripts / "python",
        "-m",
        "pip",
        "--isolated",
        "install",
        *arguments,
        cwd=folder / "bundle",
    )
    return scripts


def assert_works(scripts, folder):
    call(scripts / "arealis", "init", "round", cwd=folder)
    call(scripts / "arealis", "run", "round/round.toml", "--out", "out", cwd=folder)
    assert (folder / "out/report.html").stat().st_size > 10_000
    assert str(ROOT) not in call(
        scripts / "python", "-c", "import arealis; print(arealis.__file__)", cwd=folder
    )


def reinstall(scripts, source):
    call(scripts / "python", "-m", "pip", "install", "--force-reinstall", "--no-deps", source)


def test_the_offline_bundle_works(scripts, tmp_path):
    assert_works(scripts, tmp_path)


def test_a_scaffolded_plugin_goes_from_a_clean_install_to_a_reproduced_release(scripts, tmp_path):
    arealis, package = scripts / "arealis", tmp_path / "arealis-my-method"
    call(arealis, "plugins", "new", "my-method", cwd=tmp_path)
    call(scripts / "python", "-m", "pip", "install", ".[test]", cwd=package)
    assert "9 passed" in call(scripts / "python", "-m", "pytest", cwd=package)
    call(arealis, "run", "example/round.toml", "--out", "out", cwd=package)
    record = json.loads((package / "out/run.json").read_text())
    assert record["steps"]["rates"]["mse"]["method"] == "bootstrap"
    assert record["environment"]["plugins"]["my-method"]["version"] == "0.1.0"
    assert len(record["checks"]) >= 5
    assert "Shrinks each area" in (package / "out/report.html").read_text(encoding="utf-8")
    call(arealis, "release", "latest", "--out", "release", cwd=package)
    assert "Verified" in call(arealis, "verify", "release", cwd=package)
    assert "identically" in call(arealis, "runs", "reproduce", "latest", cwd=package)
    call(arealis, "evaluate", "example/study.toml", "--out", "study", "--no-pictures", cwd=package)
    assert (package / "study/summary.csv").exists()


def test_a_wheel_built_from_the_sdist_works(scripts, tmp_path):
    call(sys.executable, "-m", "build", "--outdir", tmp_path / "dist", ROOT)
    assert len(list(tmp_path.glob("dist/*.tar.gz"))) == 1
    reinstall(scripts, *tmp_path.glob("dist/*.whl"))
    assert_works(scripts, tmp_path)


def test_an_install_from_git_works(scripts, tmp_path, unavailable):
    if not shutil.which("git") or not (ROOT / ".git").exists():
        unavailable("This is not a git checkout.")
    reinstall(scripts, f"git+{ROOT.as_uri()}")
    assert_works(scripts, tmp_path)
