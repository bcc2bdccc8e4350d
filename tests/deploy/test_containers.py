"""The container files are linted and read, not built."""

import shutil
import subprocess
import sysconfig
import tomllib

import yaml
from packaging.requirements import Requirement

from tests.conftest import ROOT


def test_the_dockerfile_passes_hadolint_and_does_not_run_as_root(unavailable):
    hadolint = shutil.which("hadolint", path=sysconfig.get_path("scripts")) or unavailable(
        "hadolint is not installed."
    )
    linted = subprocess.run([hadolint, ROOT / "deploy/Dockerfile"], capture_output=True, text=True)
    assert (linted.returncode, linted.stdout) == (0, "")
    assert "\nUSER 10001\n" in (ROOT / "deploy/Dockerfile").read_text()


def test_the_cluster_has_no_way_in_or_out_and_needs_tls():
    compose = yaml.safe_load((ROOT / "deploy/compose.yaml").read_text())
    assert all(network["internal"] for network in compose["networks"].values())
    for service in compose["services"].values():
        assert service["networks"] == ["cluster"] and not {"ports", "network_mode"} & set(service)
        assert service["environment"]["DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION"] == "True"


def test_the_constraints_pin_every_dependency_within_its_bounds():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    lines = (ROOT / "deploy/constraints.txt").read_text().splitlines()
    pins = [Requirement(line) for line in lines if not line.startswith("#")]
    extras = project["optional-dependencies"]
    for wanted in map(
        Requirement,
        [*project["dependencies"], *extras["boundaries"], *extras["cluster"], *extras["stats-files"]],
    ):
        versions = [next(iter(pin.specifier)).version for pin in pins if pin.name == wanted.name]
        assert versions and all(version in wanted.specifier for version in versions), wanted
