"""A release's list of its own files."""

import hashlib
import json

from pydantic import BaseModel, ConfigDict


class Manifest(BaseModel):
    """`manifest.json`: ties each file of a release to its hash, and the release to the ledger."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    release: int
    name: str
    run: str
    time: str
    supersedes: int | None
    ledger_entries: int
    ledger_head: str
    """The hash of the ledger's last entry before this release."""
    files: dict[str, str]
    """The SHA-256 of each file, by its path within the release."""

    @property
    def digest(self) -> str:
        """The hash of all the fields."""
        return hashlib.sha256(json.dumps(self.model_dump(), sort_keys=True).encode()).hexdigest()

    def to_bytes(self) -> bytes:
        """Return the file, which carries its own hash so that a change to it shows without the ledger."""
        return json.dumps({**self.model_dump(), "hash": self.digest}, indent=2).encode() + b"\n"

    @classmethod
    def from_bytes(cls, data: bytes) -> "Manifest":
        """Read the file, or raise ValueError if it is not byte for byte as it was written."""
        fields = json.loads(data)
        if not isinstance(fields, dict):
            raise ValueError("not a manifest")
        manifest = cls.model_validate({name: value for name, value in fields.items() if name != "hash"})
        if manifest.to_bytes() != data:
            raise ValueError("the manifest does not have its own hash")
        return manifest
