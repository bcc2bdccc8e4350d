"""Start a plugin: a small package that works as it stands."""

import re
from importlib.metadata import version
from pathlib import Path
from string import Template

from arealis.authoring.examples import write_new_files
from arealis.catalogue.plugins import installed_plugins
from arealis_schemas.errors import InputError

_TEMPLATES = Path(__file__).with_name("template")
_PLACES = {
    "pyproject.toml": "pyproject.toml",
    "README.md": "README.md",
    "hooks.py": "src/$module/__init__.py",
    "estimator.py": "src/$module/estimator.py",
    "simulate.py": "src/$module/simulate.py",
    "round.toml": "example/round.toml",
    "survey.csv": "example/survey.csv",
    "study.toml": "example/study.toml",
    "test_estimator.py": "tests/test_estimator.py",
}


def write_plugin(name: str, folder: Path) -> list[str]:
    """Write the package into `folder`, and return its files' names."""
    if not re.fullmatch(r"[a-z][a-z0-9]*(-[a-z0-9]+)*", name) or len(name) > 40:
        raise InputError(
            f'A plugin cannot be named "{name}".', "Use lower-case words and hyphens: my-method."
        )
    plugins = installed_plugins()
    if any(name in taken for taken in (plugins.found, plugins.estimators, plugins.generators)):
        raise InputError(f'Something installed is named "{name}" already.', "Choose another name.")
    words = {"name": name, "module": f"arealis_{name.replace('-', '_')}", "version": version("arealis")}
    files = {
        Template(place).substitute(words): Template(_text(template)).substitute(words)
        for template, place in _PLACES.items()
    }
    return write_new_files(files, folder)


def _text(template: str) -> str:
    return (_TEMPLATES / f"{template}.template").read_text(encoding="utf-8")
