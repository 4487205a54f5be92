"""Find a notebook, and read which parameters it takes."""

import ast
import re
from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property
from hashlib import sha256
from pathlib import Path
from typing import Any

import nbformat

FIGURE_PARAMETER = "figure_dir"  # each run keeps its figures in its own folder


class UsageError(ValueError):
    """Bad input to a command, found before anything runs."""


@dataclass(frozen=True)
class Notebook:
    name: str
    text: str

    @cached_property
    def cells(self) -> list[Any]:
        return list(nbformat.reads(self.text, as_version=4).cells)

    @cached_property
    def defaults(self) -> dict[str, Any]:
        """The assignments in the parameters cell; a value that is no literal stays source text."""
        found: dict[str, Any] = {}
        for cell in self.cells:
            if "parameters" in cell.metadata.get("tags", ()):
                for node in ast.parse(cell.source).body:
                    if isinstance(node, ast.Assign | ast.AnnAssign) and node.value:
                        targets = node.targets if isinstance(node, ast.Assign) else [node.target]
                        found |= {
                            t.id: _literal(node.value) for t in targets if isinstance(t, ast.Name)
                        }
        found.pop(FIGURE_PARAMETER, None)
        return found

    @cached_property
    def digest(self) -> str:
        """Of what the cells say, whatever outputs they were saved with."""
        content = [(c.cell_type, c.source, c.metadata.get("tags", [])) for c in self.cells]
        return sha256(ascii(content).encode()).hexdigest()


def title_of(cells: Iterable[Any]) -> str:
    """The first heading of the top level, or nothing."""
    text = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    found = re.search(r"^# +(.*\S)", re.sub(r"(?s)```.*?```", "", text), re.MULTILINE)
    return found[1] if found else ""


def shipped() -> dict[str, Path]:
    """The collection, in reading order: inside the package in a wheel, beside it in a checkout."""
    here = Path(__file__).resolve().parent
    folder = (
        here / "collection" if (here / "collection").is_dir() else here.parents[1] / "notebooks"
    )
    return {path.stem: path for path in sorted(folder.glob("[0-9]*.ipynb"))}


def load(wanted: str) -> Notebook:
    """By path, or from the collection by name or number."""
    path, known = Path(wanted), shipped()
    if not path.is_file():
        stem = wanted.removesuffix(".ipynb").removeprefix("notebooks/")
        matches = [name for name in known if stem in (name, name[3:]) or stem.zfill(2) == name[:2]]
        if not (stem and matches):
            raise UsageError(f"no notebook {wanted!r}: give a path, or one of {', '.join(known)}")
        path = known[matches[0]]
    try:
        notebook = Notebook(path.stem, path.read_text(encoding="utf-8-sig"))
        _ = notebook.defaults
    except (ValueError, SyntaxError, AttributeError, nbformat.ValidationError) as error:
        raise UsageError(f"{wanted} is not a readable notebook: {error}") from None
    return notebook


def check_names(names: Iterable[str], notebooks: list[Notebook]) -> None:
    """papermill only warns of a parameter that the notebook lacks, and then ignores it."""
    known = sorted({name for notebook in notebooks for name in notebook.defaults})
    for name in names:
        if name == FIGURE_PARAMETER:
            raise UsageError(f"{name} cannot be set here: figures go under --out")
        if name not in known:
            hint = "".join(f" Did you mean {close}?" for close in get_close_matches(name, known, 1))
            raise UsageError(
                f"unknown parameter {name!r}.{hint} Known: {', '.join(known) or 'none'}"
            )


def _literal(node: ast.expr) -> Any:
    try:
        return ast.literal_eval(node)
    except ValueError:
        return ast.unparse(node)
