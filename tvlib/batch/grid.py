"""Read a sweep's grid, and a value from the command line, the way that people write them."""

import json
import math
import re
from itertools import product
from pathlib import Path
from typing import Any

import yaml

from tvlib.batch.notebooks import Notebook, UsageError, check_names

MAX_RUNS = 10_000
MAX_BYTES = 1_000_000
MAX_VALUES = 100_000  # counting each use of a YAML alias

_INTEGER = re.compile(r"[+-]?[0-9]{1,300}")
_FLOAT = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_WORDS = {"true": True, "false": False, "null": None, "~": None}


def scalar(text: str) -> Any:
    """Unquoted text, much as YAML 1.2 has it: 1e-8 is a number; no, 1:30 and dates are text."""
    digits = text.strip().replace("−", "-")
    if _INTEGER.fullmatch(digits):
        return int(digits)
    if _FLOAT.fullmatch(digits) and math.isfinite(float(digits)):
        return float(digits)
    return _WORDS.get(text.lower(), text)


def command_line_value(text: str) -> Any:
    try:
        return (
            json.loads(text, parse_constant=str) if text.lstrip().startswith("[") else scalar(text)
        )
    except (ValueError, RecursionError):
        return text


def read_grid(path: Path, notebook: Notebook) -> list[dict[str, Any]]:
    """Every combination of the grid's values."""
    try:
        grid = _parse(_decode(path))
        if not (isinstance(grid, dict) and grid):
            raise UsageError("a grid maps parameters to values, as in `sigma: [0.1, 0.5]`")
        check_names(grid, [notebook])
        axes = [_axis(name, given, notebook.defaults[name]) for name, given in grid.items()]
        if (count := math.prod(map(len, axes))) > MAX_RUNS:
            raise UsageError(f"the grid has {count:,} combinations, and the limit is {MAX_RUNS:,}")
    except (UsageError, yaml.YAMLError) as error:
        raise UsageError(f"{path}: {error}") from None
    except RecursionError:
        raise UsageError(f"{path}: the grid is nested too deeply") from None
    return [dict(zip(grid, values, strict=True)) for values in product(*axes)]


def _axis(name: str, given: Any, default: Any) -> list[Any]:
    """A flat list is one value if the notebook's default is such a list, as a start is."""
    if given == []:
        raise UsageError(f"{name} has no values (for one empty list, write [[]])")
    if not isinstance(given, list):
        return [given]
    flat = not any(isinstance(item, list) for item in given)
    if flat and isinstance(default, list | tuple):
        texts = [any(isinstance(item, str) for item in items) for items in (given, default)]
        if texts[1] or not texts[0] or not default:
            return [given]
    return given


def _decode(path: Path) -> str:
    with path.open("rb") as file:
        raw = file.read(MAX_BYTES + 1)
    if len(raw) > MAX_BYTES:
        raise UsageError(f"the file is over the limit of {MAX_BYTES:,} bytes")
    try:
        return raw.decode(json.detect_encoding(raw))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise UsageError(
            f"line {line} is neither UTF-8 nor UTF-16: save the file as UTF-8"
        ) from None


def _parse(text: str) -> Any:
    try:  # JSON first, since YAML refuses its tabs
        return json.loads(text, object_pairs_hook=_mapping, parse_constant=str)
    except json.JSONDecodeError:
        pass
    seen = 0

    def plain(node: Any) -> Any:
        nonlocal seen
        if (seen := seen + 1) > MAX_VALUES:
            raise UsageError(f"the grid holds more than {MAX_VALUES:,} values")
        where = f"line {node.start_mark.line + 1}"
        if not re.fullmatch(r"tag:yaml.org,2002:(str|seq|map)", node.tag):
            raise UsageError(f"{where}: YAML tags are not read; quote the value")
        if isinstance(node, yaml.SequenceNode):
            return [plain(item) for item in node.value]
        if isinstance(node, yaml.MappingNode):
            return _mapping([(str(plain(key)), plain(value)) for key, value in node.value])
        if not (node.style or node.value):
            raise UsageError(f"{where}: a value is missing")
        return node.value if node.style else scalar(node.value)

    root = yaml.compose(text, Loader=yaml.BaseLoader)
    return root and plain(root)


def _mapping(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = {}
    for key, value in pairs:
        if key in found:
            raise UsageError(f"the key {key!r} is repeated")
        found[key] = value
    return found
