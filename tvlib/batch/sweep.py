"""`tvlib sweep`: one notebook for every combination in a grid, resumable after a kill."""

import csv
import io
import json
import re
from hashlib import sha256
from pathlib import Path
from typing import Any

import nbformat
from tqdm import tqdm

from tvlib.batch import notebooks
from tvlib.batch.execution import Job, Outcome, complaints, on_cluster, on_this_machine
from tvlib.batch.grid import read_grid
from tvlib.batch.storage import encode_record, read_record, write_files

TABLE = "results.csv"


def sweep(
    wanted: str, grid: Path, out: Path, workers: int | None = None, scheduler: str | None = None
) -> list[str]:
    """Returns what went wrong. Runs that `out` already holds are not repeated."""
    notebook = notebooks.load(wanted)
    jobs = {_folder(job): job for job in (Job(notebook, p) for p in read_grid(grid, notebook))}
    records = {key: record for key in jobs if (record := _finished(out / key))}
    missing = {key: job for key, job in jobs.items() if key not in records}
    out.mkdir(parents=True, exist_ok=True)
    try:
        if missing:
            outcomes = (
                on_cluster(missing, scheduler) if scheduler else on_this_machine(missing, workers)
            )
            for key, outcome in tqdm(outcomes, total=len(jobs), initial=len(records), unit="run"):
                records[key] = _store(out / key, jobs[key], outcome)
    finally:
        if records:
            write_files(out, {TABLE: _table(jobs, records)})
    print(f"{len(missing)} run now, {len(jobs) - len(missing)} already done. Table: {out / TABLE}")
    return [f"{key}: {line}" for key, job in jobs.items() for line in complaints(job, records[key])]


def _folder(job: Job) -> str:
    """A readable label, then a digest of all that defines the run."""
    settings = sorted(job.parameters.items())
    label = "_".join(f"{name}={value}" for name, value in settings)
    digest = sha256(json.dumps([job.notebook.digest, settings], sort_keys=True).encode())
    return f"{re.sub(r'[^A-Za-z0-9_.=-]+', '_', label)[:60]}_{digest.hexdigest()[:12]}"


def _finished(folder: Path) -> dict[str, Any] | None:
    record = read_record(folder / "run.json")
    if record is None or record["error"]:
        return None
    whole = all(
        (folder / f).is_file() and (folder / f).stat().st_size == size
        for f, size in record["files"].items()
    )
    return record if whole else None


def _store(folder: Path, job: Job, outcome: Outcome) -> dict[str, Any]:
    """run.json comes last: a folder without it is unfinished."""
    name = job.notebook.name
    files = outcome.files | {f"{name}.ipynb": nbformat.writes(outcome.executed).encode()}
    sizes = {path: len(content) for path, content in files.items()}
    record = {
        "notebook": name,
        "digest": job.notebook.digest,
        **outcome.summary(job),
        "files": sizes,
    }
    write_files(folder, files | {"run.json": encode_record(record)})
    return record


def _table(jobs: dict[str, Job], records: dict[str, dict[str, Any]]) -> bytes:
    rows = []
    for key, job in jobs.items():
        record = records.get(key, {"parameters": job.parameters, "claims": [], "merits": {}})
        wrong = complaints(job, record) if key in records else []
        status = "failed" if wrong else "ok" if key in records else "missing"
        row = {"run": key, "status": status, "error": " | ".join(wrong)}
        groups = {
            "parameter": record["parameters"],
            "verdict": {claim["id"]: claim["verdict"] for claim in record["claims"]},
            "merit": record["merits"],
        }
        for kind, values in groups.items():
            row |= {f"{kind}_{name}" if name in row else name: v for name, v in values.items()}
        rows.append(row)
    columns = list(dict.fromkeys(name for row in rows for name in row))
    text = io.StringIO()
    lines: list[list[Any]] = [columns, *([row.get(name) for name in columns] for row in rows)]
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(map(_cell, line) for line in lines)
    return text.getvalue().encode("utf-8-sig", "backslashreplace")  # Excel needs the mark


def _cell(value: Any) -> Any:
    """Text that a spreadsheet would take for a formula, number or date gets an apostrophe."""
    if isinstance(value, list | tuple | dict):
        return json.dumps(value, ensure_ascii=False, default=str)
    risky = r"\s*[=+\-@＝＋－＠]|[\t\r\n']|\.?\d[\d\s.,:/%eE+-]*$"
    return f"'{value}" if isinstance(value, str) and re.match(risky, value) else value
