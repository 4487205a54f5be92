"""Which variable a name means, and warnings about names that look like slips."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence

from tvlib.formulas.functions import function_name
from tvlib.formulas.indices import with_values
from tvlib.formulas.spelling import GREEK, plain_spelling
from tvlib.formulas.tokens import BRACKETS, NAME, Tokens

_NUMBERED = re.compile(r"([^\W\d]+?)(?:_?[0-9]+|\[[0-9]+\])")


class Names:
    """What all the formulas of one problem say about its names.

    x_1 and x1 are two variables, as are alpha and α, unless LaTeX's x_{1} or \\alpha is used too.
    """

    def __init__(self, formulas: Sequence[Tokens], variables: str | Sequence[str] | None) -> None:
        given = variables.replace(",", " ").split() if isinstance(variables, str) else variables
        typed = [] if given is None else [str(name) for name in given]
        text = " ".join([*typed, *(formula.text for formula in formulas)])
        self._braced = "_{" in text
        self._greek = {
            ord(letter): name
            for name, letter in GREEK.items()
            if f"\\{name}" in text and name != "pi"
        }
        self._spellings: dict[str, str] = {}
        self.listed: list[str] = []
        for name in (plain_spelling(name).strip() for name in typed):
            name = self.variable(name, {}) if "_{" in name else name
            if not NAME.fullmatch(name):
                raise ValueError(f"{name!r} is not a variable name")
            if name in self.listed:
                raise ValueError(f"the variable {name!r} is listed twice")
            self.listed.append(name)
        self._spellings = {self._key(name): name for name in self.listed}

        self._uncalled: list[str] = []
        tokens = [token for f in formulas for token in f.tokens if NAME.match(token)]
        self.typed = {*self.listed, *(self.variable(token, {}) for token in tokens)}
        self.alone = set(self.listed)  # surely variables: neither called, nor one word of several
        for formula in formulas:
            words = ["", *formula.tokens, ""]
            for before, word, after in zip(words, words[1:], words[2:], strict=False):
                self._uncalled += [word] * (after not in BRACKETS)
                if _is_word(word) and not (_is_word(before) or _is_word(after) or after == "("):
                    self.alone.add(self.variable(word, {}))

    def variable(self, token: str, bound: Mapping[str, int]) -> str:
        """The variable that a token names, where each index has its value in `bound`."""
        name = token.replace(" ", "")
        if indexed := re.fullmatch(r"(.+)\[(.+)\]", name):
            return f"{indexed[1]}[{with_values(indexed[2], bound)}]"
        parts = re.fullmatch(r"(.+?)_\{(.*)\}|(.+)_([a-z]+)|([xyz])([a-z])", name)
        if parts:
            stem, subscript = (part for part in parts.groups() if part is not None)
            value = with_values(subscript, bound)
            if value != subscript and bound and value.isdecimal():
                return self.component(stem, value)
            name = f"{stem}_{value}" if "_" in name else name
        return (
            name if name in self.listed else self._spellings.get(self._key(name), self._key(name))
        )

    def component(self, stem: str, number: str) -> str:
        """x1, or x_1 in a problem that writes its components so."""
        scored = any(re.fullmatch(rf"{re.escape(stem)}_[0-9]+", name) for name in self.typed)
        return self.variable(f"{stem}{'_' * scored}{number}", {})

    def has_components(self, name: str) -> bool:
        return any(
            (found := _NUMBERED.fullmatch(typed)) and found[1] == name for typed in self.typed
        )

    def reused(self, word: str) -> bool:
        """Whether a word that might be a keyword stands somewhere else as a variable."""
        return self._uncalled.count(word) > 1

    def _key(self, name: str) -> str:
        name = name.translate(self._greek)
        return re.sub(r"^([^\W\d_]+)_(?=[0-9])", r"\1", name) if self._braced else name


def _is_word(token: str) -> bool:
    reserved = token.lower() in ("s.t.", "pi", "π")
    sense = re.fullmatch("(min|max)imi[sz]e", token.lower())
    return bool(NAME.match(token) and not (reserved or sense or function_name(token)))


def natural_order(name: str) -> tuple[list[int | str], str]:
    """x2 before x10."""
    parts = re.split("([0-9]+)", name.casefold())
    return [int(part) if k % 2 else part for k, part in enumerate(parts)], name


def factors(name: str, known: Collection[str]) -> list[str]:
    """Two or more of the known names that spell this one when run together, or []."""
    spelt: dict[int, list[str]] = {0: []}  # by the length that they cover
    for start in range(len(name)):
        for part in sorted(known) if start in spelt else ():
            if part != name and name.startswith(part, start):
                spelt.setdefault(start + len(part), [*spelt[start], part])
    return spelt.get(len(name), [])


def slips(uses: Sequence[Collection[str]], meant: Collection[str]) -> Iterator[tuple[str, str]]:
    """Each doubtful name, and what to write for it. `uses` holds the names in each formula."""
    names = sorted({*meant, *(name for used in uses for name in used)}, key=natural_order)
    places = {name: {k for k, used in enumerate(uses) if name in used} for name in names}
    alike: dict[str, list[str]] = {}
    components: dict[str, list[str]] = {}
    letters = {ord(letter): name for name, letter in GREEK.items()}
    for name in names:
        alike.setdefault(re.sub(r"[_\[\]]", "", name.translate(letters)).casefold(), []).append(
            name
        )
        if numbered := _NUMBERED.fullmatch(name):
            components.setdefault(numbered[1], []).append(name)
    twins: dict[str, str] = {}
    for group in alike.values():
        usual = max(group, key=lambda name: (name in meant, len(places[name]), name.islower()))
        # R and r are taken as meant while they always stand side by side.
        twins |= {name: usual for name in group if usual in meant or places[usual] - places[name]}
    for name in (name for name in names if name not in meant):
        call = re.fullmatch("(sqrt|exp|log|ln|sin|cos|tan|abs)(.+)", name)
        family = components.get(re.sub("_[ijk]$", "", name), [])
        if twins.get(name, name) != name:
            yield name, twins[name]
        elif name.lower() == "pi":
            yield name, "pi"
        elif call and call[2] in names:
            yield name, f"{call[1]}({call[2]})"
        elif parts := factors(name, [*names, "π", "pi"]) or _run_together(name):
            yield name, "*".join(parts)
        elif len(family) > 1:
            yield name, f"each of {', '.join(family[:3])}{', ...' * (len(family) > 3)}"


def _run_together(name: str) -> list[str]:
    """x1x2 and πr are products, whatever the other formulas use."""
    if re.fullmatch(r"([A-Za-z])_?[0-9]+(?:\1_?[0-9]+)+|π[A-Za-z]", name):
        return re.findall(r"\w_?[0-9]*", name)
    return []
