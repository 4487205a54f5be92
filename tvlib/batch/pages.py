"""The report's pages. They hold no script and fetch nothing: mathematics becomes MathML."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from html import escape
from importlib.resources import files
from typing import Any
from urllib.parse import quote

from latex2mathml.converter import convert
from nbconvert.filters import strip_ansi
from nbconvert.filters.markdown_mistune import IPythonRenderer, MarkdownWithMath
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

from tvlib.book.claims import CORRECTED, FAILS, HOLDS, NOT_APPLICABLE

TITLE = "Birge, Qi and Wei (1997), claim by claim"
CAUTION = (
    "Exact evidence is symbolic or rational arithmetic. Numerical evidence is a run that agrees"
    " with a statement, and does not prove it."
)


def sections(claims: Iterable[Mapping[str, Any]]) -> dict[str, list[Mapping[str, Any]]]:
    """The claims under their headings, with those that need attention first."""
    headings = {
        FAILS: "Failed checks",
        CORRECTED: "Corrections",
        "new": "Findings beyond the paper",
        HOLDS: "Claims that hold",
        NOT_APPLICABLE: "Not applicable with these parameters",
    }
    found: dict[str, list[Mapping[str, Any]]] = {heading: [] for heading in headings.values()}
    for claim in claims:
        new = claim["verdict"] == HOLDS and claim["id"].startswith("new-")
        found[headings["new" if new else claim["verdict"]]].append(claim)
    return {heading: rows for heading, rows in found.items() if rows}


def index_page(report: Mapping[str, Any]) -> str:
    counts = Counter(claim["verdict"] for claim in report["claims"])
    tally = ", ".join(f"{verdict}: {count}" for verdict, count in counts.most_common()) or "none"
    body = [f"<h1>{TITLE}</h1><p>Verdicts computed by the notebooks ({tally}). {CAUTION}</p>"]
    for name, run in report["notebooks"].items():
        if run["error"]:
            body.append(f'<p class="fails">{_link(name)}: {escape(run["error"])}</p>')
    for heading, claims in sections(report["claims"]).items():
        rows = "".join(map(_claim_row, claims))
        head = _row(["Claim", "In the paper", "Verdict", "Evidence", "Notebook"], "th")
        body.append(f'<h2>{heading}</h2><table class="claims">{head}{rows}</table>')
    body.append("<h2>Notebooks and their parameters</h2><table>")
    for name, run in report["notebooks"].items():
        settings = ", ".join(f"{key} = {value!r}" for key, value in run["parameters"].items())
        body.append(_row([_link(name), f"<code>{escape(settings)}</code>"]))
    versions = ", ".join(f"{name} {number}" for name, number in report["environment"].items())
    body.append(
        "</table><p>Rerun one with <code>tvlib reproduce NOTEBOOK -p NAME VALUE</code>.</p>"
        f"<p><small>{escape(versions)}</small></p>"
    )
    return _page(TITLE, "".join(body))


def _claim_row(claim: Mapping[str, Any]) -> str:
    text = escape(claim["statement"])
    if claim["verdict"] == CORRECTED:
        text += f"<br><b>Correction:</b> {escape(claim['correction'])}"
    name, verdict = escape(claim["id"]), escape(claim["verdict"])
    return _row(
        [
            f"{text}<br><small><code>{name}</code> {escape(claim['finding'])}</small>",
            escape(claim["place"]),
            f'<span class="{verdict}">{verdict}</span>',
            escape(claim["evidence"]),
            _link(claim["notebook"], f"#cell-{int(claim['cell'])}"),
        ]
    )


def _row(cells: list[str], tag: str = "td") -> str:
    return "<tr>" + "".join(f"<{tag}>{cell}</{tag}>" for cell in cells) + "</tr>"


def _link(name: str, anchor: str = "") -> str:
    return f'<a href="notebooks/{quote(name)}.html{anchor}">{escape(name)}</a>'


def notebook_page(name: str, notebook: Any) -> str:
    body = ['<nav><a href="../index.html">All verdicts</a></nav>']
    for number, cell in enumerate(notebook.cells, 1):
        content = _markdown(cell.source) if cell.cell_type == "markdown" else _code(cell.source)
        outputs = "".join(
            f'<div class="output">{_output(o)}</div>' for o in cell.get("outputs", ())
        )
        body.append(f'<section id="cell-{number}">{content}{outputs}</section>')
    return _page(name, "".join(body))


def _output(output: Any) -> str:
    data = output.get("data", {})
    if "image/png" in data:
        alt = output.metadata.get("image/png", {}).get("alt", "")
        return f'<img alt="{escape(alt)}" src="data:image/png;base64,{data["image/png"].strip()}">'
    if "text/html" in data:
        return str(data["text/html"])
    if "text/latex" in data:
        return _mathml(data["text/latex"].strip().strip("$").replace(r"\displaystyle", ""), "block")
    text = data.get("text/plain") or output.get("text") or "\n".join(output.get("traceback", ()))
    return f"<pre>{escape(strip_ansi(text))}</pre>"


def _code(source: str) -> str:
    return str(highlight(source, PythonLexer(), HtmlFormatter()))


def _mathml(latex: str, display: str) -> str:
    try:
        return str(convert(latex, display=display))
    except Exception:  # latex2mathml's errors share no base class; the source is still readable
        return f"<code>{escape(latex)}</code>"


class _Renderer(IPythonRenderer):
    def inline_math(self, body: str) -> str:
        return _mathml(body, "inline")

    def block_math(self, body: str) -> str:
        return _mathml(body, "block")


def _markdown(source: str) -> str:
    html = MarkdownWithMath(renderer=_Renderer(escape=False, exclude_anchor_links=True)).render(
        source
    )
    return re.sub(r'href="(\w+)\.ipynb"', r'href="\1.html"', html)


def _page(title: str, body: str) -> str:
    style = files("tvlib.batch").joinpath("pages.css").read_text(encoding="utf-8")
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        f"<title>{escape(title)}</title>"
        f"<style>{style}{HtmlFormatter().get_style_defs('.highlight')}</style></head>"
        f"<body>{body}</body></html>\n"
    )
