"""Write results so that no file is ever seen half-written, and read them back."""

import json
import os
import re
from collections.abc import Container, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import locket

from tvlib.batch.notebooks import UsageError, log

FORMAT = 1  # of claims.json, and of run.json in a sweep
TABLE = "results.csv"
RESULTS = {TABLE, "index.html", "sweep.html", "claims.json", "notebooks", "figures", "failed"}


def make_writable(out: Path) -> None:
    """Find out now, and not after hours of runs."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=out).close()
    except OSError as error:
        cause = "it is a file" if out.is_file() else error.strerror
        raise UsageError(f"cannot write to the folder {out}: {cause}") from None


@contextmanager
def locked(out: Path, kind: str, wait: float | None) -> Iterator[None]:
    """The system holds the lock for this process, so it ends with it, however that ends."""
    lock = locket.lock_file(str(out.resolve() / f".{kind}.lock"), timeout=wait)
    try:
        lock.acquire()
    except locket.LockError:
        raise UsageError(
            f"another {kind} is running in {out}: wait for it to end, or choose another --out"
        ) from None
    except OSError as error:  # some network file systems have no locks
        log.warning(f"cannot lock {out} ({error.strerror}): start no second {kind} there")
        lock = None
    try:
        yield
    finally:
        if lock:
            lock.release()


def begins(path: Path, pattern: bytes) -> bool:
    """Whether there is such a file, with the pattern near its start."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return bool(re.search(pattern, file.read(1000)))


def is_our_table(path: Path) -> bool:
    return begins(path, rb"\A\W*run\W+status\W+error")


def holds_results(folder: Path) -> bool:
    """Whether it is a report, a sweep or one of a sweep's runs."""
    ours = rb'\A\{\s*"format": \d+,\s*"(environment|notebook)"'
    records = (begins(folder / name, ours) for name in ("claims.json", "run.json"))
    return any(records) or is_our_table(folder / TABLE)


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


def aside(files: Mapping[str, bytes], taken: Container[str], folder: str) -> dict[str, bytes]:
    """A notebook's files, with those whose names are taken moved into `folder`."""
    return {f"{folder}/{name}" if name in taken else name: v for name, v in files.items()}
