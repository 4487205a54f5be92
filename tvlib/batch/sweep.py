"""`tvlib sweep`: one notebook for every case of a grid or table, resumable after a kill."""

import json
import re
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from hashlib import sha256
from pathlib import Path
from threading import Event, Thread
from typing import Any

import nbformat
from tqdm import tqdm

from tvlib.batch import cluster, notebooks, overview, pages, storage
from tvlib.batch.execution import Job, Outcome, complaints, on_cluster, on_this_machine
from tvlib.batch.grid import read_grid
from tvlib.batch.inputs import Beside
from tvlib.batch.notebooks import UsageError, log
from tvlib.batch.storage import TABLE, encode_record, read_record, write_files

ADOPTED = ".adopted.json"
FIELDS = {"notebook", "parameters", "error", "claims", "merits", "files"}

Record = dict[str, Any]


def sweep(
    wanted: str,
    grid: Path,
    out: Path,
    workers: int | None = None,
    scheduler: str | None = None,
    timeout: float | None = None,
    wait: float = cluster.WAIT,
) -> list[str]:
    """Returns what went wrong. Runs that `out` already holds are not repeated."""
    notebook = notebooks.load(wanted)
    cases, beside = read_grid(grid, notebook), Beside(notebook, out, grid)
    for names in {frozenset(case) for case in cases}:
        notebook.check_settable(names)
    planned = [Job(notebook, case, beside.needed(case), timeout) for case in cases]
    if (
        (out / TABLE).is_file()
        and (out / TABLE).stat().st_size
        and not storage.is_our_table(out / TABLE)
    ):
        raise UsageError(f"{out / TABLE} is not a sweep's table: move it, or choose another --out")
    storage.make_writable(out)
    with storage.locked(out, "sweep", wait=1):  # a killed sweep takes a moment to go
        jobs, notes = _placed(planned, out)
        records = {key: record for key in jobs if (record := _finished(out / key))}
        missing = {key: job for key, job in jobs.items() if key not in records}
        page = overview.page_name(out)

        def publish() -> None:
            runs = [overview.Run.of(key, job, records.get(key)) for key, job in jobs.items()]
            html = overview.page(notebook.name, runs, notes).encode("utf-8", "backslashreplace")
            write_files(out, {TABLE: overview.table(runs), page: html})

        for note in notes:
            log.warning(note)
        if missing and scheduler:
            outcomes = on_cluster(missing, scheduler, wait)
        else:
            outcomes = on_this_machine(missing, workers)
        with _kept_fresh(publish, records), closing(outcomes):
            for key, outcome in tqdm(outcomes, total=len(jobs), initial=len(records), unit="run"):
                records[key] = _store(out / key, jobs[key], outcome)
    print(f"{len(missing)} run now, {len(jobs) - len(missing)} already done. Table: {out / TABLE}")
    print(f"Page: {out / page}")
    return [f"{key}: {line}" for key, job in jobs.items() for line in complaints(job, records[key])]


@contextmanager
def _kept_fresh(publish: Callable[[], None], records: dict[str, Record]) -> Iterator[None]:
    """Publish as runs come in, for a tenth of the time at most, and once more at the end."""
    over = Event()

    def follow() -> None:
        shown, pause = 0, 0.5
        while not over.wait(pause):
            if shown != len(records):
                shown, began = len(records), time.monotonic()
                with suppress(OSError):  # a spreadsheet may be holding the table open
                    publish()
                pause = max(0.5, 10 * (time.monotonic() - began))

    thread = Thread(target=follow, daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()
        if records:
            publish()


def _folder(job: Job) -> str:
    """A readable label, then a digest of all that defines the run."""
    settings = sorted(job.parameters.items())
    label = "_".join(f"{name}={value}" for name, value in settings)
    digest = sha256(json.dumps([job.digest, settings], sort_keys=True).encode())
    return f"{re.sub(r'[^A-Za-z0-9_.=-]+', '_', label)[:60]}_{digest.hexdigest()[:12]}"


def _placed(planned: list[Job], out: Path) -> tuple[dict[str, Job], list[str]]:
    """The jobs by folder, and what the user should know of them.

    A finished run whose record has no "inputs" is from tvlib 0.1, which copied no files. It stands
    for the files as they are when it is first met; ADOPTED notes that, so a later change counts.
    """
    known = (read_record(out / ADOPTED) or {}).get("runs", {})
    jobs, adopted = {}, {}
    for job in planned:
        key = _folder(job)
        if (bare := _folder(replace(job, inputs=()))) != key and known.get(bare, key) == key:
            record = _finished(out / bare)
            if record and "inputs" not in record:
                adopted[bare], key = key, bare
        jobs[key] = job
    if adopted.keys() - known.keys():
        write_files(out, {ADOPTED: encode_record({"runs": known | adopted})})
    notes = []
    if adopted:
        names = {min(each.files) for key in adopted for each in jobs[key].inputs}
        notes.append(
            f"Runs kept from tvlib 0.1: {len(adopted)}. Their notebook and parameters are known."
            f" They got no copy of {', '.join(sorted(names))}, and what they read in other ways is"
            " not on record. A change to these files from now on reruns them."
        )
    if len(jobs) < len(planned):
        notes.append(f"Cases that repeat another, and run only once: {len(planned) - len(jobs)}.")
    labels = {path.name[:-12] for path in out.iterdir() if path.name not in jobs}
    if stale := sum(
        key[:-12] in labels and not (out / key).exists() for key in jobs if len(key) < 73
    ):
        notes.append(
            f"Cases that run anew, since their earlier runs had other cells or files: {stale}."
            " The earlier folders stay."
        )
    return jobs, notes


def _finished(folder: Path) -> Record | None:
    record = read_record(folder / "run.json")
    if record is None or not record.keys() >= FIELDS or record["error"]:
        return None
    whole = all(
        (folder / f).is_file() and (folder / f).stat().st_size == size
        for f, size in record["files"].items()
    )
    if whole and "inputs" not in record:  # tvlib 0.1 took an early exit for success
        executed = (folder / f"{record['notebook']}.ipynb").read_bytes()
        whole = b'"ename": "SystemExit"' not in executed
    return record if whole else None


def _store(folder: Path, job: Job, outcome: Outcome) -> Record:
    """run.json comes last: a folder without it is unfinished."""
    name = job.notebook.name
    ours = {
        f"{name}.ipynb": nbformat.writes(outcome.executed).encode("utf-8", "backslashreplace"),
        f"{name}.html": pages.notebook_page(name, outcome.executed).encode("utf-8", "replace"),
    }
    files = storage.aside(outcome.files, {*ours, "run.json"}, f"{name}_files") | ours
    sizes = {path: len(content) for path, content in files.items()}
    record = {"notebook": name, **outcome.summary(job), "files": sizes}
    write_files(folder, files | {"run.json": encode_record(record)})
    return record
