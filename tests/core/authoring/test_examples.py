"""Every example works as `init` says, and the JSON Schema agrees with the product about round files."""

import json
import shlex
import tomllib

import pytest
from jsonschema import Draft202012Validator

import arealis
from arealis.authoring.json_schema import round_schema

PLUGINS = arealis.installed_plugins()
STEP = '[steps.s]\nestimator = "spree"\ninputs.proxy = "p.csv"\n'


@pytest.fixture(scope="module")
def validator():
    return Draft202012Validator(round_schema())


@pytest.mark.parametrize("name", sorted({*PLUGINS.examples, *PLUGINS.estimators}))
def test_an_example_runs_and_can_be_released(cli, validator, tmp_path, name):
    written = cli("init", "new", "--example", name)
    command = shlex.split(written.out.rpartition("Next: ")[2])[1:]
    ran = cli(*command)
    assert ran.code == 0, ran.out + ran.err
    if command[0] == "run":
        validator.validate(tomllib.loads((tmp_path / command[1]).read_text(encoding="utf-8")))
        for check in {
            check.check for check in arealis.Workspace().run().record.checks if check.status == "fail"
        }:
            assert cli("explain-check", "latest", check, "--reason", "The data are synthetic.").code == 0
        assert cli("approve", "latest").code == 0
        released = cli("release", "latest", "--out", "release")
        assert released.code == 0, released.err


def test_the_schema_is_valid_and_takes_every_case(cli, cases, validator):
    Draft202012Validator.check_schema(json.loads(cli("schema").out))
    for round_file in cases.glob("*/round.toml"):
        validator.validate(tomllib.loads(round_file.read_text(encoding="utf-8")))


@pytest.mark.parametrize(
    "slip",
    [
        "options.zero_fil = 1",
        "options.zero_fill = -1",
        'inputs.prxy = "x"',
        "mse.replicats = 5",
        "[relase]",
        "[quality.bais]",
    ],
)
def test_the_schema_finds_a_slip(validator, slip):
    assert validator.is_valid(tomllib.loads(f'name = "r"\n{STEP}'))
    assert not validator.is_valid(tomllib.loads(f'name = "r"\n{STEP}{slip}'))
