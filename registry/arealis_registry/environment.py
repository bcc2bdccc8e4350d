"""The versions of everything that can affect a figure."""

import platform
from collections.abc import Iterable
from importlib.metadata import version
from types import ModuleType

import arealis_registry
import arealis_schemas
from arealis_registry.discovery import Plugin, source_hash
from arealis_schemas.record import Environment, PluginRecord

LIBRARIES = ("numpy", "scipy", "pandas", "pyarrow", "duckdb", "pydantic")


def describe_environment(core: ModuleType, plugins: Iterable[Plugin]) -> Environment:
    """Describe the running software: the `core` package, the layers below it, and the working plugins."""
    return Environment(
        arealis=version("arealis"),
        source_hash=source_hash(arealis_schemas, arealis_registry, core),
        python=platform.python_version(),
        platform=f"{platform.system()} {platform.machine()}",
        libraries={name: version(name) for name in LIBRARIES},
        plugins={
            plugin.name: PluginRecord(
                distribution=plugin.distribution, version=plugin.version, source_hash=plugin.source_hash
            )
            for plugin in plugins
            if plugin.failure is None
        },
    )
