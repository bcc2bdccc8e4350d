"""Call a hook by pluggy's rules of order and wrapping, with a guard around each plugin's part."""

from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

import pluggy

from arealis.hookspecs import hookimpl
from arealis_schemas.errors import ArealisError, PluginError

Guard = Callable[[str, Callable[[], Any]], Any]
"""Takes a plugin's name and the call of its implementation, and returns that implementation's result."""


@contextmanager
def blamed_on(plugin: str, part: str) -> Iterator[None]:
    """Turn an unexpected error in a plugin's code into one that names the plugin."""
    try:
        yield
    except ArealisError:
        raise
    except (Exception, SystemExit) as error:
        raise PluginError(
            f'Plugin "{plugin}" failed in {part}: {type(error).__name__}: {error}',
            "Report this to the plugin's authors. AREALIS_DEBUG=1 shows the traceback.",
        ) from error


def is_wrapper(implementation: pluggy.HookImpl) -> bool:
    """Return whether an implementation runs around the others, in either of pluggy's two styles."""
    return implementation.wrapper or implementation.hookwrapper


def call_guarded(
    hook: str, implementations: Iterable[pluggy.HookImpl], arguments: Mapping[str, object], guard: Guard
) -> Any:
    """Call implementations, listed as `get_hookimpls` lists them, and return what pluggy returns.

    pluggy does not say whose result or error is whose, so it is given a stand-in for each that does.
    """
    manager = pluggy.PluginManager("arealis")
    for implementation in implementations:
        manager.register(SimpleNamespace(call=_stand_in(hook, implementation, arguments, guard)))
    return manager.hook.call() if manager.list_name_plugin() else []


def _stand_in(hook: str, original: pluggy.HookImpl, arguments: Mapping[str, object], guard: Guard) -> Any:
    def call() -> Any:
        return original.function(*(arguments[name] for name in original.argnames))

    def wrap() -> Generator[None, Any, Any]:
        with blamed_on(original.plugin_name, hook):
            return (yield from call())

    if is_wrapper(original):
        return hookimpl(wrapper=original.wrapper, hookwrapper=original.hookwrapper)(wrap)
    return hookimpl(lambda: guard(original.plugin_name, call))
