"""Write results so that no file is ever seen half-written, and read them back."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tvlib.batch.execution import FORMAT
from tvlib.batch.notebooks import UsageError


def write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write every file under a hidden name, and only then give each its own, in order."""
    drafts = {}
    try:
        for name, content in files.items():
            path = folder / name
            path.parent.mkdir(parents=True, exist_ok=True)
            drafts[path] = path.with_name(f".{path.name}.part")
            with drafts[path].open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        for path, draft in drafts.items():
            draft.replace(path)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def encode_record(record: Mapping[str, Any]) -> bytes:
    return (json.dumps({"format": FORMAT, **record}, indent=1, default=str) + "\n").encode()


def read_record(path: Path) -> dict[str, Any] | None:
    """A stored claims.json or run.json; None if there is none, or it is damaged."""
    try:
        record = json.loads(path.read_bytes())
        stored = record["format"]
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None
    if stored != FORMAT:
        raise UsageError(
            f"{path} has format {stored!r}, and this tvlib reads format {FORMAT}:"
            " upgrade tvlib, or choose another --out"
        )
    return dict(record)
