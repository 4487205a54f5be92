"""The files beside a notebook that go along with a run.

A run sees a copy of these and of nothing else in that folder, so its record cannot miss one. They
are the files and folders that its code or parameters name, which lets the notebook lie among logs,
grids and other notebooks whose changes mean nothing to it.
"""

import ast
import fnmatch
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from hashlib import sha256
from pathlib import Path
from typing import Any

from tvlib.batch import source
from tvlib.batch.notebooks import FIGURE_PARAMETER, Notebook, UsageError
from tvlib.batch.storage import RESULTS, holds_results

MAX_BYTES = 100_000_000
MAX_FILES = 10_000
MAX_SEARCHED = 100_000  # bytes: a text file up to this size is searched for names of other files
HINT = (
    "Only what the code or a parameter names is copied from beside the notebook, and never a hidden"
    " file, an environment or a folder of results."
)

_NEVER = {"__pycache__", "node_modules", "site-packages"}
_LISTING = {"listdir", "scandir", "walk", "iterdir", "glob", "iglob", "rglob"}
_SETTINGS = ".yaml", ".yml", ".json", ".toml", ".ini", ".cfg"  # where a bare word may be a folder
_NAME = r"(?<![\w/.-])(?:\./)?[\w-][\w.-]*"
_NUMBERING = "0123456789_-."
_GAP = "\0"  # stands for a part of a string that is filled in as the code runs
_WILD = re.compile(r"[*?\0]")
_HOLE = re.compile(r"\{[^{}]*\}|%[\d.]*[sdgf]")


@dataclass(frozen=True, eq=False)
class Input:
    """One file or folder, as it was when the command began. A folder's path ends in a slash."""

    files: dict[str, bytes]
    programs: frozenset[str]

    @cached_property
    def digests(self) -> dict[str, str]:
        return {k: sha256(v).hexdigest() for k, v in self.files.items() if not k.endswith("/")}

    @cached_property
    def digest(self) -> str:
        return sha256(ascii(self.digests).encode()).hexdigest()

    def write(self, folder: Path) -> None:
        for name, content in self.files.items():
            if name.endswith("/"):
                (folder / name).mkdir()
            else:
                (folder / name).write_bytes(content)
                (folder / name).chmod(0o700 if name in self.programs else 0o600)
                os.utime(folder / name, (1e9, 1e9))  # long ago, so that any write shows


class Beside:
    """A notebook's folder. Each file is read once, however many runs need it."""

    def __init__(self, notebook: Notebook, out: Path, grid: Path | None = None) -> None:
        self.notebook, self.out, self.grid = notebook, out.resolve(), grid and grid.resolve()
        self.bytes = self.count = 0
        self.read: dict[str, tuple[Input, set[str]]] = {}
        self.matching = cache(self._matching)
        self.found: dict[frozenset[str], tuple[Input, ...]] = {}
        skipped = {Path(str(notebook.declared.get(FIGURE_PARAMETER, "."))).as_posix()}
        if notebook.folder == self.out:
            skipped |= RESULTS
        self.entries: dict[str, Path] = {}
        if notebook.folder:
            self.entries = {p.name: p for p in notebook.folder.iterdir() if p.name not in skipped}
        self.words = _in_code(s for body in notebook.code.values() for s in body)

    def needed(self, parameters: Mapping[str, Any]) -> tuple[Input, ...]:
        given = frozenset(
            word for text in _texts(list(parameters.values())) for word in _paths(text)
        )
        if given not in self.found:
            words, taken = self.words | given, dict[str, Input]()
            while more := self._named(words) - taken.keys():
                for name in sorted(more):
                    if name not in self.read:
                        self.read[name] = self._read(self.entries[name])
                    taken[name], further = self.read[name]
                    words |= further
            self.found[given] = tuple(taken[name] for name in sorted(taken) if taken[name].files)
        return self.found[given]

    def _named(self, words: set[str]) -> set[str]:
        """The entries that these names, modules or patterns stand for."""
        found = {*words, *(f"{word}.py" for word in words)} & self.entries.keys()
        for word in filter(_WILD.search, words):
            names = self.matching(word.replace(_GAP, "*"))
            if names and word.startswith(_GAP):  # as in name + ".csv": the name must be known too
                stems = {"", *(other.rstrip(_NUMBERING) for other in words)}
                ending = len(word.rpartition(_GAP)[2]) or None
                names = [n for n in names if n[: ending and -ending].rstrip(_NUMBERING) in stems]
            found.update(names)
        return found

    def _matching(self, pattern: str) -> list[str]:
        """No pattern stands for the grid or for a notebook."""
        names = (name for name in fnmatch.filter(self.entries, pattern) if name[-6:] != ".ipynb")
        return [name for name in names if self.entries[name].resolve() != self.grid]

    def _read(self, entry: Path) -> tuple[Input, set[str]]:
        """Its content, and the words in it that may name further files."""
        paths = dict(self._tree(entry, entry.name, ()))
        files = {name: b"" if name.endswith("/") else p.read_bytes() for name, p in paths.items()}
        words: set[str] = set()
        for name, content in files.items():
            with suppress(SyntaxError, ValueError, RecursionError):
                if name.endswith(".py"):
                    words |= _in_code(source.parse(content).body)
                elif name.endswith(".ipynb"):
                    cells = Notebook(name, content.decode("utf-8-sig")).code.values()
                    words |= _in_code(s for body in cells for s in body)
                elif len(content) <= MAX_SEARCHED:
                    named = _NAME + ("" if name.endswith(_SETTINGS) else r"(?:\.\w+|(?=/))")
                    found = {
                        match[0].removeprefix("./")
                        for match in re.finditer(named, content.decode())
                    }
                    words |= found & self.entries.keys()
        programs = frozenset(name for name, path in paths.items() if path.stat().st_mode & 0o100)
        return Input(files, programs), words

    def _tree(self, path: Path, name: str, above: tuple[Path, ...]) -> Iterator[tuple[str, Path]]:
        """Follows links, but not round in a circle."""
        if path.name.startswith(".") or path.name in _NEVER:
            return
        if path.is_file():
            self.bytes, self.count = self.bytes + path.stat().st_size, self.count + 1
            if self.bytes > MAX_BYTES or self.count > MAX_FILES:
                raise UsageError(
                    f"with {name}, the files beside {self.notebook.name} that go along with it pass"
                    f" the limit of {MAX_BYTES // 10**6} MB or {MAX_FILES:,} files. Move what it"
                    " does not need, or read large data by an absolute path, which is not tracked"
                )
            yield name, path
        elif path.is_dir():
            real, ours = path.resolve(), Path(__file__).resolve().parents[1]
            environment = (path / "pyvenv.cfg").exists() or (path / "conda-meta").exists()
            if real in (*above, self.notebook.folder, self.out, ours):
                return
            if not (environment or holds_results(path)):
                inside = [
                    pair
                    for child in sorted(path.iterdir())
                    if child.resolve() != self.grid or self._is_spelled_out(child.name)
                    for pair in self._tree(child, f"{name}/{child.name}", (*above, real))
                ]
                yield from [(f"{name}/", path), *inside]

    def _is_spelled_out(self, name: str) -> bool:
        return any(name in self.notebook.cells[k].source for k in self.notebook.code)


def _in_code(statements: Iterable[ast.AST]) -> set[str]:
    """The modules that it imports, and the names and patterns in its strings."""
    words: set[str] = set()
    for node in (node for statement in statements for node in _walk(statement)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            parent = getattr(node, "module", None)
            for module in [parent] if parent else [alias.name for alias in node.names]:
                words |= {top := module.split(".")[0], f"{top}.*so", f"{top}.*pyd"}
        elif isinstance(node, ast.Call) and _may_list_the_folder(node):
            words.add("*")
        else:
            words.update(_paths(_text(node)))
    return words


def _may_list_the_folder(call: ast.Call) -> bool:
    """Unless the call shows that it looks elsewhere, or for names of one pattern."""
    if getattr(call.func, "attr", getattr(call.func, "id", "")) not in _LISTING:
        return False
    texts, code = [_text(node) for node in _walk(call)], ast.unparse(call)
    if FIGURE_PARAMETER in code or any(re.match(r"[/~]|(\./)?\w[^*?]*(/|$)", t) for t in texts):
        return False
    return "rglob" in code or "**" in code or not any("*" in w for t in texts for w in _paths(t))


def _walk(node: ast.AST) -> Iterator[ast.AST]:
    """As `ast.walk`, without the strings that are no paths: docstrings, keys and labels."""
    yield node
    for field, value in ast.iter_fields(node):
        prose = isinstance(node, ast.Expr | ast.JoinedStr) or getattr(node, "arg", "") == "label"
        for child in value if isinstance(value, list) else [value]:
            no_path = isinstance(child, ast.Constant) and (prose or field in ("keys", "slice"))
            if isinstance(child, ast.AST) and not no_path:
                yield from _walk(child)


def _text(node: ast.AST) -> str:
    """A string's text, with a gap for each hole."""
    if isinstance(node, ast.JoinedStr):
        return "".join(_text(part) or _GAP for part in node.values)
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        return _HOLE.sub(_GAP, node.value)
    return ""


def _paths(text: str) -> list[str]:
    """What the text may name in the folder, as a path, a module, an ending or a command."""
    found = []
    for word in {text, *re.findall(r"[^\s'\"=,;]*[./][^\s'\"=,;]+", text)}:
        first = re.split(r"[/\\]", re.sub(r"^([.*\0]+[/\\])+", "", word))[0]
        first = _GAP + first if re.fullmatch(r"[._]\w*\.?[A-Za-z]\w*", first) else first
        if re.search(r"\w{3}|\.\w*[A-Za-z]" if _WILD.search(first) else r"\w", first):
            found.append(first)
    return found


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, list | tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)
