"""A sweep at a glance: results.csv, and a page of its failures, verdicts, plots and runs."""

import csv
import io
import json
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any
from urllib.parse import quote

from tvlib.batch import charts, markup
from tvlib.batch.charts import label
from tvlib.batch.execution import Job, complaints
from tvlib.batch.storage import TABLE, begins

OK, FAILED, MISSING = "ok", "failed", "missing"
SHOWN = 100  # rows of a table; more are folded, so that a browser need not lay them out
_PICTURES = ".png", ".svg", ".jpg", ".jpeg", ".gif", ".pdf"


@dataclass(frozen=True)
class Run:
    key: str
    status: str
    error: str
    parameters: Mapping[str, Any]
    verdicts: Mapping[str, str]
    merits: Mapping[str, Any]
    notebook: str = ""
    files: Sequence[str] = ()

    @classmethod
    def of(cls, key: str, job: Job, record: Mapping[str, Any] | None) -> "Run":
        if record is None:
            return cls(key, MISSING, "", job.notebook.in_force(job.parameters), {}, {})
        error = " | ".join(complaints(job, record))
        verdicts = {claim["id"]: claim["verdict"] for claim in record["claims"]}
        found = record["parameters"], verdicts, record["merits"], record["notebook"]
        return cls(key, FAILED if error else OK, error, *found, list(record["files"]))


def table(runs: Sequence[Run]) -> bytes:
    rows = []
    for run in runs:
        row = {"run": run.key, "status": run.status, "error": run.error}
        groups = {"parameter": run.parameters, "verdict": run.verdicts, "merit": run.merits}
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


def page_name(out: Path) -> str:
    """index.html, unless that is a report's or the user's own."""
    index = out / "index.html"
    return index.name if not index.exists() or begins(index, b"<title>Sweep of ") else "sweep.html"


def page(name: str, runs: Sequence[Run], notes: Sequence[str] = ()) -> str:
    by_status = {s: [run for run in runs if run.status == s] for s in (FAILED, OK, MISSING)}
    names = dict.fromkeys(key for run in runs for key in run.parameters)
    varying = [n for n in names if len({repr(run.parameters.get(n)) for run in runs}) > 1]
    merits = list(dict.fromkeys(key for run in runs for key in run.merits))
    fixed = [f"{n} = {label(runs[0].parameters.get(n))}" for n in names if n not in varying]
    tally = [
        f'<span class="{s}">{len(found):,} {s}</span>' for s, found in by_status.items() if found
    ]
    body = [
        f'<h1>Sweep of {escape(name)}</h1><p class="lead">',
        f"{', '.join(tally)}, of {len(runs):,}.</p>",
        *(f"<p>{escape(note)}</p>" for note in notes),
    ]
    if by_status[MISSING]:
        body.append(
            "<p>The sweep is unfinished. If it has stopped, the same command resumes it.</p>"
        )
    body.append(
        f'<p class="aside">In every run: <code>{escape(", ".join(fixed))}</code>. ' * bool(fixed)
        or '<p class="aside">'
    )
    body.append(f'Full precision is in <a href="{TABLE}">{TABLE}</a>.</p>')
    if failed := by_status[FAILED]:
        rows = [
            f'<p class="alarm"><code>{escape(_settings(run, varying))}</code> <small>{_links(run)}'
            f"</small><br><samp>{escape(run.error[:2000])}</samp></p>"
            for run in failed
        ]
        body += ["<h2>Failures</h2>", *rows[:5], _folded(rows, "Failures", "{}", first=5)]
    body.append(_verdicts(runs))
    body.append(_plots(by_status[OK], varying, merits))
    head = markup.row(map(escape, ["status", *varying, *merits, "files"]), "th")
    frame = '<div class="output wide"><table>' + head.replace("{", "&#123;") + "{}</table></div>"
    rows = [_row(run, varying, merits) for found in by_status.values() for run in found]
    body += ["<h2>Runs</h2>", frame.replace("{}", "".join(rows[:SHOWN]))]
    body.append(_folded(rows, "Runs", frame, first=SHOWN))
    return markup.page(f"Sweep of {name}", f'<main class="sweep">{"".join(body)}</main>')


def _folded(rows: list[str], what: str, frame: str, first: int) -> str:
    """The rows after the `first`, in folds that stay few."""
    size = SHOWN * (1 + len(rows) // (20 * SHOWN))
    return "".join(
        f'<details class="code"><summary>{what} {k + 1:,} to {min(k + size, len(rows)):,}</summary>'
        f"{frame.replace('{}', ''.join(rows[k : k + size]))}</details>"
        for k in range(first, len(rows), size)
    )


def _verdicts(runs: Sequence[Run]) -> str:
    counts = Counter(pair for run in runs for pair in run.verdicts.items())
    if not counts:
        return ""
    claims, verdicts = (list(dict.fromkeys(column)) for column in zip(*counts, strict=True))
    claims.sort(key=lambda claim: not counts[claim, "fails"])
    rows = [markup.row(map(escape, ["claim", *verdicts]), "th")]
    for claim in claims:
        cells = [
            f'<span class="{escape(v)}">{counts[claim, v]:,}</span>' if counts[claim, v] else ""
            for v in verdicts
        ]
        rows.append(markup.row([escape(claim), *cells]))
    return f'<h2>Verdicts</h2><div class="output wide"><table>{"".join(rows)}</table></div>'


def _plots(runs: Sequence[Run], varying: list[str], merits: list[str]) -> str:
    if not merits:
        return (
            "<p>Values that the notebook gives to <code>tvlib.book.record</code> are plotted.</p>"
        )
    if not (runs and varying):
        return ""
    columns = {n: charts.Axis(n, [run.parameters.get(n) for run in runs]) for n in varying}
    links = [_address(run, _notebook_file(run)) for run in runs]
    body = ['<h2>Recorded values</h2><p class="aside">Each point is a run that is ok.</p>']
    for merit in merits:
        y = charts.Axis(merit, [run.merits.get(merit) for run in runs], gaps=True)
        plots = [
            charts.scatter(x, y, [other for other in columns.values() if other is not x], links)
            for x in columns.values()
        ]
        body.append(f'<h3>{escape(merit)}</h3><div class="plots">{"".join(plots)}</div>')
    return "".join(body)


def _row(run: Run, varying: list[str], merits: list[str]) -> str:
    values = [label(run.parameters.get(name)) for name in varying]
    values += [label(run.merits[name]) if name in run.merits else "" for name in merits]
    status = f'<span class="{run.status}">{run.status}</span>'
    return markup.row([status, *(escape(value[:200]) for value in values), _links(run)])


def _settings(run: Run, varying: list[str]) -> str:
    return ", ".join(f"{name} = {label(run.parameters.get(name))}" for name in varying) or run.key


def _links(run: Run) -> str:
    if run.status == MISSING:
        return ""
    targets = {_notebook_file(run): "notebook"}
    targets.setdefault(f"{run.notebook}.ipynb", "ipynb")
    targets |= {f: f.rpartition("/")[2] for f in run.files if f.lower().endswith(_PICTURES)}
    return " ".join(
        f'<a href="{_address(run, f)}">{escape(text)}</a>' for f, text in targets.items()
    )


def _notebook_file(run: Run) -> str:
    return run.notebook + (".html" if f"{run.notebook}.html" in run.files else ".ipynb")


def _address(run: Run, file: str) -> str:
    return quote(f"{run.key}/{file}", safe="/=", errors="replace")
