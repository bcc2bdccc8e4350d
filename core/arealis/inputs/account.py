"""What was done to a table on its way in."""

from dataclasses import dataclass, field
from typing import Any


@dataclass
class Account:
    """`how` goes into the run record, and `warnings` to the user as well."""

    how: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def note(self, topic: str, name: str, value: object) -> None:
        """Record a finding about one column."""
        self.how[topic] = {**self.how.get(topic, {}), name: value}
