"""What a step's figures rest on, as the public is told: data, methods and checks, of earlier steps too."""

from collections.abc import Iterator
from pathlib import PureWindowsPath

from arealis import CheckRecord, Run, installed_plugins
from arealis_publish.settings import ReleaseSettings


def steps_behind(run: Run, step: str) -> list[str]:
    """Return the steps whose results a step takes, directly or not, in the order of the run, and itself."""
    found = {step}
    for name in reversed(run.record.steps):
        if name in found:
            found |= {source["step"] for source in _sources(run, name).values() if source.get("step")}
    return [name for name in run.record.steps if name in found]


def sources_of(run: Run, step: str, settings: ReleaseSettings) -> tuple[str, ...]:
    """Name each input that came from outside the round."""
    named = []
    for behind in steps_behind(run, step):
        for name, source in _sources(run, behind).items():
            given = settings.sources.get(f"{behind}.{name}") or settings.sources.get(name)
            if given or not source.get("step"):
                # A file's folders are the office's own business. This class splits at either slash.
                origin = PureWindowsPath(run.record.steps[behind].inputs[name].origin).name
                named.append(given or f"{name.replace('_', ' ').capitalize()}: {origin}")
    return tuple(dict.fromkeys(named))


def method_of(run: Run, step: str, settings: ReleaseSettings) -> str:
    """Describe the method in words for the public: a paragraph, and one for each step before it."""
    *earlier, own = (_method(run, name, settings) for name in steps_behind(run, step))
    return "\n\n".join([own, *(f"One of the inputs is itself an estimate. {text}" for text in earlier)])


def checks_of(run: Run, step: str) -> Iterator[tuple[str, CheckRecord]]:
    """Yield a step's checks, and those that failed or warned in a step behind it, with their public names."""
    behind = steps_behind(run, step)
    for check in run.record.checks:
        if check.step == step:
            yield check.check, check
        elif check.step in behind and (check.status != "pass" or run.sign_off.on(check)):
            yield f'{check.check} (in the earlier step "{check.step}")', check


def _method(run: Run, step: str, settings: ReleaseSettings) -> str:
    record = run.record.steps[step]
    estimator = installed_plugins().estimators.get(record.estimator)
    summary = " ".join(record.method.split("\n\n")[0].replace("`", "").split())
    return settings.methods.get(step) or (estimator and estimator.public_method) or summary


def _sources(run: Run, step: str) -> dict[str, dict[str, str]]:
    given = run.record.settings["steps"][step]["inputs"]
    return {name: given[name] for name in run.record.steps[step].inputs}
