"""What people have said and done about a run since it was recorded."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from arealis_registry.ledger import Entry
from arealis_schemas.record import CheckRecord

SIGN_OFF_KINDS = ("approval", "withdrawal", "rejection", "waiver", "explanation", "release")
_DECISIONS = ("approval", "withdrawal", "rejection")


def verdict_of(checks: Iterable[CheckRecord]) -> str:
    """Say in a few words what the checks of a run or a step come to."""
    found = {"blocks" if check.blocks else check.status for check in checks}
    verdicts = {
        "blocks": "Not fit to publish",
        "fail": "Review before publishing",
        "warn": "Fit to publish, with cautions",
        "pass": "Fit to publish",
    }
    return next((words for grade, words in verdicts.items() if grade in found), "Not checked")


@dataclass(frozen=True)
class Act:
    """One `approval`, `withdrawal`, `rejection`, `waiver`, `explanation` or `release` of a run."""

    kind: str
    user: str
    time: str
    """UTC, in ISO 8601."""
    reason: str | None = None
    """The comment or reason for the office. It may quote a confidential figure."""
    public: str | None = None
    """The wording for the public."""
    check: str | None = None
    steps: tuple[str, ...] = ()
    """The steps in which `check` is waived or explained."""
    release: int | None = None
    ended: str | None = None
    """Why an approval, a rejection or a release no longer stands."""


@dataclass(frozen=True)
class SignOff:
    """The acts on one run, oldest first."""

    acts: tuple[Act, ...] = ()

    @classmethod
    def of(cls, run: str, entries: Iterable[Entry]) -> Self:
        """Read a run's sign-off from a ledger's entries."""
        entries = [entry for entry in entries if entry.kind in SIGN_OFF_KINDS]
        own = [entry for entry in entries if entry.subject == run]
        successors = {e.details["supersedes"]: e.details["release"] for e in entries if e.kind == "release"}
        return cls(tuple(_act(entry, _why_ended(entry, own, successors)) for entry in own))

    def standing(self, kind: str) -> tuple[Act, ...]:
        """Return the acts of a kind that still stand. Each person has at most one approval or rejection."""
        return tuple(act for act in self.acts if act.kind == kind and act.ended is None)

    def on(self, check: CheckRecord) -> tuple[Act, ...]:
        """Return the waivers and explanations of one check of one step."""
        return tuple(act for act in self.acts if act.check == check.check and check.step in act.steps)

    @property
    def release(self) -> Act | None:
        """The run's release, even if it has been superseded."""
        return next((act for act in self.acts if act.kind == "release"), None)


def _act(entry: Entry, ended: str | None) -> Act:
    given = entry.details
    if entry.kind == "release":
        return Act(
            entry.kind, entry.user, entry.time, public=given["reason"], release=given["release"], ended=ended
        )
    return Act(
        entry.kind,
        entry.user,
        entry.time,
        reason=given.get("reason") or given.get("comment"),
        public=given.get("public"),
        check=given.get("check"),
        steps=tuple(given.get("steps", ())),
        ended=ended,
    )


def _why_ended(entry: Entry, own: list[Entry], successors: dict[int | None, int]) -> str | None:
    if entry.kind == "release":
        successor = successors.get(entry.details["release"])
        return f"superseded by release {successor}" if successor else None
    if entry.kind not in ("approval", "rejection"):
        return None
    seen = {pair for earlier in own if earlier.number < entry.number for pair in _waived(earlier)}
    for later in (other for other in own if other.number > entry.number):
        # Windows takes ASmith and asmith for one account, and reports whichever was typed.
        if later.kind in _DECISIONS and later.user.casefold() == entry.user.casefold():
            return "withdrawn" if later.kind == "withdrawal" else f"replaced by a later {later.kind}"
        if entry.kind == "approval" and _waived(later) - seen:
            return f'given before "{later.details["check"]}" was waived'
    return None


def _waived(entry: Entry) -> set[tuple[str, str]]:
    steps = entry.details["steps"] if entry.kind == "waiver" else ()
    return {(step, entry.details["check"]) for step in steps}
