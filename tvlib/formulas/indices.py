"""Dots, sums and "for i = 1, ..., 5", whose ends must be numbers.

Dots are written out. A range becomes one token, such as ∑i:1,2,3 or ∀i:1,2,3, and the parser
reads what it governs once for each value.
"""

import re
from collections.abc import Mapping

from tvlib.formulas.spelling import Unreadable

MAX_VALUES = 1000  # of one index
MAX_DOTS = 30
RANGE = re.compile(r"([∑∏∀])([a-z]):([0-9]{1,9}(?:,[0-9]{1,9})*)")

_WHOLE = r"[0-9]{1,9}(?![\w.]\w|\w)"
_SUM = re.compile(
    r"([∑∏Σ])\s*_\{\s*([a-z])\s*=\s*([0-9]{1,9})\s*\}\s*\^\s*(?:\{\s*(\w+)\s*\}|([0-9]+|\w))"
)
_EACH = re.compile(
    rf"""(?:[,;]\s*)? (?P<bracket>\()? (?:(?:\bfor\s+all|\bfor|∀)\s*)? (?<!\w)(?P<index>[a-z])
    \s*(?:=|∈|\bin\b)\s* (?:
        range\(\s*(?:(?P<start>{_WHOLE})\s*,\s*)?(?P<stop>\w+)\s*\)
      | (?P<brace>\{{\s*)? (?P<first>{_WHOLE}(?:\s*,\s*{_WHOLE}(?=\s*(?:[,;.…)}}\n]|$)))*)
        (?:\s*,?\s*[…:]\s*,?\s*(?P<last>\w+))? (?(brace)\s*\}})
    ) (?(bracket)\s*\))""",
    re.VERBOSE,
)
_DOTS = re.compile(
    r"""(?:^|(?<=[-+,;(=\n])|(?<=s\.t\.)|(?<=min)|(?<=max)|(?<=ize)|(?<=ise)) (?<!-) \s*
    (?:(?P<earlier>[^\W\d]+[\[{]?)(?P<before>[0-9]+)[\]}]?(?:\^\S+?)?\s*[,+]\s*)?
    \b(?P<stem>[^\W\d]+)[\[{]?(?P<first>[0-9]{1,9})(?P<close>[\]}]?)(?P<power>(?:\^[({]?[0-9]+[)}]?)?)
    \s*(?P<joint>[,+])\s*…\s*(?P=joint)\s*
    (?P=stem)[\[{]?(?P<last>[0-9]{1,9})[\]}]?(?P=power) (?=\s*(?:[-+,;)<>=∈\n]|in\b|s\.t\.|$))""",
    re.VERBOSE,
)


def with_ranges(text: str) -> str:
    def each(match: re.Match[str]) -> str:
        index = match["index"]
        if not mentions(text[: match.start()], index):
            return match[0]
        if match["stop"]:
            values = _between(int(match["start"] or 0), match["stop"], -1)
        else:
            values = [int(value) for value in match["first"].split(",")]
            if match["last"]:
                shown, values = values, _between(values[0], match["last"])
                if shown != values[: len(shown)]:
                    raise Unreadable("dots count in steps of 1; list the values")
        return _token("∀", index, values) if len(values) > 1 or "for" in match[0] else match[0]

    def total(match: re.Match[str]) -> str:
        values = _between(int(match[3]), match[4] or match[5])
        return _token(match[1].replace("Σ", "∑"), match[2], values)

    if text.count("…") > MAX_DOTS:
        raise Unreadable(f"it is too long when written out (the limit is {MAX_DOTS} sets of dots)")
    text = _SUM.sub(total, _DOTS.sub(_written_out, text) if "…" in text else text)
    return _EACH.sub(each, text)


def mentions(text: str, index: str) -> bool:
    """Whether the text has a name with this index: x_i, x_{i+1}, x[i] or xi."""
    return bool(re.search(rf"(?:_\{{?|\[|\b[xyz])\s*{index}\b", text))


def with_values(subscript: str, bound: Mapping[str, int]) -> str:
    """i, i+1, ij or i,j in numbers; any other subscript as it is."""
    parts = list(subscript) if set(subscript) <= set(bound) else subscript.split(",")
    for k, part in enumerate(parts):
        if (shifted := re.fullmatch(r"([a-z])([+-][0-9]{1,9})?", part)) and shifted[1] in bound:
            parts[k] = str(bound[shifted[1]] + int(shifted[2] or 0))
    return "_".join(parts)


def _token(kind: str, index: str, values: list[int]) -> str:
    return f" {kind}{index}:{','.join(map(str, values))} "


def _between(first: int, last: str, shift: int = 0) -> list[int]:
    if not re.fullmatch("[0-9]{1,9}", last):
        raise Unreadable(f"a range must end at a number; write one for {last}")
    if not 0 <= int(last) + shift - first < MAX_VALUES:
        raise Unreadable(f"a range must count upwards, through 1 to {MAX_VALUES} values")
    return list(range(first, int(last) + shift + 1))


def _written_out(match: re.Match[str]) -> str:
    stem, first = match["stem"], int(match["first"])
    if (match["earlier"] or "").rstrip("[{") == stem and int(match["before"]) != first - 1:
        raise Unreadable("dots count in steps of 1; write every term")
    opening = {"]": "[", "}": "{", "": ""}[match["close"]]
    terms = [
        f"{stem}{opening}{k}{match['close']}{match['power']}"
        for k in _between(first, match["last"])
    ]
    return match[0][: match.start("stem") - match.start()] + f"{match['joint']} ".join(terms)
