"""Finished replicates on disk, so that a killed run can resume.

They are JSON, never pickle. A change to them needs a new `FORMAT` and a tested migration.
"""

import hashlib
import json
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from riskset.io.storage import to_json, write_atomically

FORMAT = 1

Record = dict[str, Any]


class Checkpoint:
    """One JSON file for each finished batch, in a folder named after the settings.

    Other settings have another folder, so their replicates are neither reused nor overwritten.
    """

    def __init__(self, parent: Path, settings: Mapping[str, Any]) -> None:
        self.settings = json.loads(to_json(settings))
        self.folder = parent / _hash(sorted(settings.items()))

    def load(self) -> list[Record]:
        """Every stored replicate. An unreadable file is passed over, and so is run again."""
        records = []
        for path in sorted(self.folder.glob("*.json")):
            try:
                batch = json.loads(path.read_text(encoding="utf-8"))
            except ValueError:
                continue
            if batch.get("format") == FORMAT and batch.get("settings") == self.settings:
                records += batch["replicates"]
        return records

    def add(self, records: list[Record]) -> None:
        """Store a batch."""
        batch = {"format": FORMAT, "settings": self.settings, "replicates": records}
        # Named after all its members, so that rerunning one that failed cannot replace the rest.
        numbers = [record["replicate"] for record in records]
        write_atomically(self.folder / f"{numbers[0]:07d}-{_hash(numbers)}.json", to_json(batch))

    def remove(self) -> None:
        """Delete the folder, once its results are safe elsewhere."""
        shutil.rmtree(self.folder, ignore_errors=True)


def remove_all(parent: Path) -> None:
    """Delete every checkpoint in a folder, whatever its settings."""
    for folder in parent.glob("[0-9a-f]" * 16):
        shutil.rmtree(folder, ignore_errors=True)


def _hash(value: Any) -> str:
    return hashlib.sha256(to_json(value).encode()).hexdigest()[:16]
