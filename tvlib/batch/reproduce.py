"""`tvlib reproduce`: run the notebooks, and write their figures, verdicts and pages."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import nbformat
from tqdm import tqdm

from tvlib.batch import notebooks, pages
from tvlib.batch.execution import Job, Outcome, complaints, environment, on_this_machine
from tvlib.batch.notebooks import UsageError
from tvlib.batch.storage import encode_record, read_record, write_files


def reproduce(
    wanted: Sequence[str], out: Path, parameters: dict[str, Any], workers: int | None = None
) -> list[str]:
    """Returns what went wrong. Each notebook gets those parameters that it has.

    Nothing is written until all have run. Other notebooks' earlier results stay in the report,
    and a run that goes wrong is put in `out`/failed if it would replace any.
    """
    chosen = list(dict.fromkeys(notebooks.load(name) for name in wanted or notebooks.shipped()))
    notebooks.check_names(parameters, chosen)
    jobs = {
        notebook.name: Job(
            notebook, {k: v for k, v in parameters.items() if k in notebook.defaults}
        )
        for notebook in chosen
    }
    if len(jobs) < len(chosen):
        raise UsageError("two different notebooks have the same name, so their results would clash")
    out.mkdir(parents=True, exist_ok=True)
    earlier = read_record(out / "claims.json")
    if (out / "claims.json").exists() and not {"claims", "notebooks"} <= set(earlier or ()):
        raise UsageError(
            f"{out / 'claims.json'} is not a tvlib report: move it, or choose another --out"
        )

    queue = dict(reversed(jobs.items()))  # the last notebook is the longest: start it first
    outcomes = dict(tqdm(on_this_machine(queue, workers), total=len(jobs), unit="notebook"))
    summaries = {name: outcomes[name].summary(job) for name, job in jobs.items()}
    wrong = [line for name, job in jobs.items() for line in complaints(job, summaries[name])]
    if wrong and earlier:
        out, earlier = out / "failed", None
    report = _merged(earlier or {"claims": [], "notebooks": {}}, summaries)
    _publish(out, report, outcomes)
    for claim in report["claims"]:
        if claim["notebook"] in jobs:
            print(f"{claim['id']:24}{claim['verdict']:16}{claim['evidence']:11}{claim['notebook']}")
    print(f"Report: {out / 'index.html'}")
    return wrong


def _merged(earlier: dict[str, Any], summaries: dict[str, dict[str, Any]]) -> dict[str, Any]:
    claims = [claim for claim in earlier["claims"] if claim["notebook"] not in summaries]
    runs = dict(earlier["notebooks"])
    for name, summary in summaries.items():
        claims += summary["claims"]
        runs[name] = {key: value for key, value in summary.items() if key != "claims"}
    return {
        "environment": environment(),
        "claims": sorted(claims, key=lambda claim: claim["notebook"]),
        "notebooks": dict(sorted(runs.items())),
    }


def _publish(out: Path, report: dict[str, Any], outcomes: dict[str, Outcome]) -> None:
    files: dict[str, bytes] = {}
    for name, outcome in outcomes.items():
        files |= outcome.files
        files[f"notebooks/{name}.ipynb"] = nbformat.writes(outcome.executed).encode()
    book = {}  # earlier chapters are set again, since their contents and neighbours change
    for name in report["notebooks"]:
        with suppress(OSError, ValueError):
            stored = out / "notebooks" / f"{name}.ipynb"
            book[name] = outcomes[name].executed if name in outcomes else nbformat.read(stored, 4)
    for name, executed in book.items():
        files[f"notebooks/{name}.html"] = pages.notebook_page(name, executed, book).encode()
    files["index.html"] = pages.index_page(report, book).encode()
    files["claims.json"] = encode_record(report)
    (out / "figures").mkdir(parents=True, exist_ok=True)
    write_files(out, files)
