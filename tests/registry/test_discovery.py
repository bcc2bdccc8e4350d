import sys

import pytest

import arealis
from arealis_registry.discovery import discover
from tests import toy


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    yield tmp_path
    sys.modules.pop("stranger", None)


def test_a_plugin_is_found_by_its_entry_point_with_its_version(site):
    toy.install(site, "toy", "tests.toy", version="3.1")
    plugins = arealis.Plugins()
    assert plugins.estimators.owners["scaled"] == "toy"
    assert plugins.environment().plugins["toy"].version == "3.1"


@pytest.mark.parametrize(
    "source",
    [
        "import a_library_that_is_absent",
        "raise SystemExit('no licence')",
        "import arealis\n@arealis.hookimpl\ndef arealis_estimators():\n    import a_library_that_is_absent",
        "import arealis\n@arealis.hookimpl\ndef arealis_estimator():\n    return []",
        "import arealis\n@arealis.hookimpl\ndef arealis_estimators(wrong):\n    return []",
    ],
)
def test_a_broken_plugin_is_reported_and_the_rest_work(site, caplog, source):
    toy.install(site, "broken", "stranger", source)
    toy.install(site, "toy", "tests.toy")
    plugins = arealis.Plugins()
    assert "scaled" in plugins.estimators
    assert list(plugins.failures) == ["broken"]
    assert 'Plugin "broken" could not be loaded' in caplog.text
    with pytest.raises(arealis.InputError, match='Plugin "broken" could not be loaded'):
        plugins.estimators["its-estimator"]


def test_two_plugins_claiming_one_name_is_an_error_that_names_both(site):
    toy.install(site, "toy", "tests.toy")
    toy.install(site, "copycat", "stranger", "from tests.toy import arealis_estimators")
    with pytest.raises(arealis.PluginError, match='"copycat" and "toy" both claim the estimator "scaled"'):
        _ = arealis.Plugins().estimators


def test_two_distributions_cannot_share_a_plugin_name(site):
    toy.install(site, "spree", "tests.toy")
    with pytest.raises(arealis.PluginError, match="spree-distribution and arealis"):
        discover()


@pytest.mark.parametrize("name", list(arealis.installed_plugins().found))
def test_each_of_our_plugins_can_be_disabled_alone(name, monkeypatch):
    everything = arealis.Plugins()
    monkeypatch.setenv("AREALIS_DISABLE_PLUGINS", name)
    rest = arealis.Plugins()
    # These were parts of one plugin, whose name still switches them all off.
    parts = {"composite": {"direct", "area_level", "unit_level"}, "publish": {"report"}}
    gone = {name, *parts.get(name, ())}
    assert set(rest.found) == set(everything.found) - gone
    assert set(rest.estimators) == {e for e, by in everything.estimators.owners.items() if by not in gone}
    assert name not in rest.found
    assert not rest.failures


def test_the_source_hash_follows_the_code_and_not_its_line_ends(site):
    toy.install(site, "mine", "stranger", "x = 1\n")

    def hashed(content):
        (site / "stranger.py").write_bytes(content)
        return arealis.Plugins().found["mine"].source_hash

    assert hashed(b"x = 1\n") == hashed(b"x = 1\r\n") != hashed(b"x = 2\n")
