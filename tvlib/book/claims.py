"""Verdicts: how a notebook states one, and how it is read back from the executed notebook.

A verdict travels in the metadata of the output that displays it, under the key "tvlib".
"""

import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from tvlib.book.output import show

HOLDS, CORRECTED, FAILS, NOT_APPLICABLE = "holds", "corrected", "fails", "not applicable"


@dataclass(frozen=True)
class Claim:
    """An entry of catalogue/NOTEBOOK.toml.

    `tvlib reproduce` compares the computed verdict with `expected`, which never enters it.
    """

    id: str
    notebook: str
    place: str
    statement: str
    expected: str = HOLDS
    correction: str = ""


@cache
def catalogue() -> dict[str, Claim]:
    """Every claim, by id, in reading order."""
    return {
        name: Claim(name, path.stem, **entry)
        for path in sorted(Path(__file__).with_name("catalogue").glob("*.toml"))
        for name, entry in tomllib.loads(path.read_text(encoding="utf-8")).items()
    }


def claim(
    name: str,
    holds: Any,
    evidence: str,
    finding: str = "",
    *,
    corrected: Any = False,
    unless: str | None = None,
) -> None:
    """Display the verdict on a claim, from checks that the notebook has just computed.

    `holds` is the check of the claim as printed, and `corrected` that of our corrected form.
    `evidence` is "proved", "exact" or "numerical". `finding` is a sentence on what was seen.
    `unless` is the reason, if there is one, why the notebook's parameters break the claim's
    hypotheses: the verdict is then "not applicable".
    """
    if name not in catalogue():
        raise ValueError(f"unknown claim {name!r}: add it to tvlib/book/catalogue")
    if evidence not in ("proved", "exact", "numerical"):
        raise ValueError(f'evidence must be "proved", "exact" or "numerical", not {evidence!r}')
    if unless:
        verdict, finding = NOT_APPLICABLE, unless
    else:
        verdict = HOLDS if _truth(holds) else CORRECTED if _truth(corrected) else FAILS
    if verdict == FAILS:  # the finding was worded for a check that passes
        finding = "The notebook's check did not pass."
    entry = catalogue()[name]
    lines = [entry.statement, entry.correction if verdict == CORRECTED else "", finding]
    heading = f"{name}: {verdict}"
    html = "<br>".join(escape(line) for line in lines if line)
    show(
        f"{heading} ({evidence}). {finding}".strip(),
        f"<blockquote><b>{heading}</b> ({entry.place}; {evidence})<br>{html}</blockquote>",
        {"claim": {"id": name, "verdict": verdict, "evidence": evidence, "finding": finding}},
    )


def record(**merits: float | int | str | bool | None) -> None:
    """Keep figures of merit for `claims.json` and for a sweep's CSV, at full precision.

    Only their names are displayed, since late digits differ between machines.
    """
    plain = {k: v.item() if isinstance(v, np.generic) else v for k, v in merits.items()}
    finite = {
        k: None if isinstance(v, float) and not np.isfinite(v) else v for k, v in plain.items()
    }
    text = f"Recorded: {', '.join(merits)}."
    show(text, f"<small>{escape(text)}</small>", {"merits": finite})


def verdicts_in(notebook: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The verdicts of an executed notebook, each with the number of its cell (from 1)."""
    return [{**found, "cell": cell} for cell, found in _payloads(notebook, "claim")]


def merits_in(notebook: Mapping[str, Any]) -> dict[str, Any]:
    return {k: v for _, found in _payloads(notebook, "merits") for k, v in found.items()}


def _truth(check: Any) -> bool:
    """Only a computed truth value counts: a non-empty list or string must not pass for one."""
    if check is None:
        return False
    if isinstance(check, bool | np.bool_) or check in (True, False):
        return bool(check)
    raise TypeError(f"a claim's check must be True or False, not {check!r:.60}")


def _payloads(notebook: Mapping[str, Any], kind: str) -> Iterator[tuple[int, dict[str, Any]]]:
    for number, cell in enumerate(notebook["cells"], 1):
        for output in cell.get("outputs", ()):
            if found := output.get("metadata", {}).get("tvlib", {}).get(kind):
                yield number, dict(found)
