"""What the checks come to."""

from collections.abc import Sequence
from dataclasses import dataclass

from arealis import CheckRecord, RunRecord, counted, installed_plugins, verdict_of

GRADES = ("blocks", "fail", "warn", "pass")
"""From worst to best."""


@dataclass(frozen=True)
class Verdict:
    """A judgement on a run or a step."""

    grade: str
    headline: str
    detail: str


def grade(check: CheckRecord) -> str:
    """Return a check's place in `GRADES`."""
    return "blocks" if check.blocks else check.status


def worst_first(checks: Sequence[CheckRecord]) -> list[CheckRecord]:
    """Sort checks by their grades."""
    return sorted(checks, key=lambda check: GRADES.index(grade(check)))


def verdict(checks: Sequence[CheckRecord]) -> Verdict:
    """Judge a run or a step by its checks."""
    headline = verdict_of(checks)
    if not checks:
        return Verdict(
            "warn", headline, "No quality check ran, so nothing here says that the figures are sound."
        )
    blocks, failed, warned, passed = (sum(grade(check) == one for check in checks) for one in GRADES)
    parts = ((blocks + failed, "failed"), (warned, "warned"), (passed, "passed"))
    tally = f"Of {counted(len(checks), 'check')}, {', '.join(f'{n:,} {word}' for n, word in parts if n)}."
    if blocks:
        remedy = "Fix the inputs and run again, or waive with a reason (`arealis waive`)."
        stops = f"{counted(blocks, 'failure')} {'stops' if blocks == 1 else 'stop'} a release."
        return Verdict("blocks", headline, f"{tally} {stops} {remedy}")
    if failed:
        return Verdict(
            "fail",
            headline,
            f"{tally} Each failure needs an explanation (`arealis explain-check`).",
        )
    if warned:
        return Verdict("warn", headline, f"{tally} Nothing stops a release.")
    return Verdict("pass", headline, f"No check raised a doubt: {passed:,} of {passed:,} passed.")


def relaxed(record: RunRecord) -> dict[str, list[str]]:
    """Return the checks that the round switched off or kept from blocking, which a verdict must not hide."""
    checks = installed_plugins().checks
    settings = {
        n: s for n, s in record.settings.get("quality", {}).items() if isinstance(s, dict) and n in checks
    }
    found = {
        "switched off": [name for name, given in settings.items() if not given["enabled"]],
        "kept from blocking": [
            n for n, s in settings.items() if s["enabled"] and checks[n].blocking > s["blocking"]
        ],
    }
    return {how: names for how, names in found.items() if names}
