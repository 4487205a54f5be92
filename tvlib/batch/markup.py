"""A notebook's cells as HTML, and the frame that every page shares."""

import re
from collections.abc import Iterable
from html import escape
from importlib.resources import files
from typing import Any
from urllib.parse import quote, unquote

import mistune
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

from tvlib.batch import mathml

# As in JupyterLab, mathematics is taken out before Markdown is read, so that it works in tables
# and in raw HTML. Code and escaped dollars are matched only to be passed over.
_MATHEMATICS = re.compile(
    r"(?P<ticks>`+).+?(?P=ticks)|\\\$"
    r"|\$\$(?P<block>.+?)\$\$"
    r"|(?P<environment>\\begin\{(?P<name>[a-z]+\*?)\}.+?\\end\{(?P=name)\})"
    r"|\$(?P<inline>(?:\\.|[^$\\\n]|\n(?!\s*\n))+)\$",
    re.DOTALL,
)
_MARK = "\ue000"  # of Unicode's private area: it stands for a formula meanwhile
_IMAGES = "image/png", "image/jpeg", "image/svg+xml"


class _Renderer(mistune.HTMLRenderer):
    def block_code(self, code: str, info: str | None = None) -> str:
        return _code(code) if info == "python" else super().block_code(code, info)


def markdown(source: str, trusted: bool = True) -> str:
    formulas = []

    def set_aside(match: re.Match[str]) -> str:
        if block := match["block"] or match["environment"]:
            quoted = re.search(r"^ *>[^\n]*\Z", source[: match.start()], re.MULTILINE)
            formulas.append(mathml.displayed(re.sub(r"\n *>", "\n", block) if quoted else block))
        elif match["inline"]:
            formulas.append(mathml.inline(re.sub(r"\n *>", "\n", match["inline"])))
        else:
            return match[0]
        return f"{_MARK}{len(formulas) - 1}{_MARK}"

    def put_back(match: re.Match[str]) -> str:
        """A bracket, stop or suffix stays on the line of the formula that it touches."""
        before, formula, after = match[1], formulas[int(match[2])], match[3]
        if not (formula.startswith("<math") and (before or after)):
            return before + formula + after
        pieces = f"{before}{formula}{after}".split("<wbr>")
        return "<wbr>".join(f'<span class="whole">{piece}</span>' for piece in pieces)

    source = source.replace(_MARK, "")
    render = mistune.create_markdown(
        renderer=_Renderer(escape=not trusted), plugins=["table", "strikethrough", "url"]
    )
    html = str(render(_MATHEMATICS.sub(set_aside, source)))
    html = re.sub(rf"(\(?){_MARK}(\d+){_MARK}([-\w.,;:?!)]*)", put_back, html)
    return html.replace("<table", '<div class="wide"><table').replace("</table>", "</table></div>")


def inline(title: str) -> str:
    """A title, to stand inside a link: its mathematics is set, and its HTML stays text."""
    return re.sub(r"</?(h1|a)\b[^>]*>", "", markdown(f"# {title}", trusted=False)).strip()


def cell(content: Any) -> str:
    """Its source, folded if JupyterLab would fold it, and its outputs."""
    if content.cell_type == "markdown":
        html = markdown(content.source)
        for name, bundle in content.get("attachments", {}).items():
            html = html.replace(f"attachment:{quote(name)}", _data_address(bundle) or "")
        return html
    html = _code(content.source) if content.source.strip() else ""
    if html and content.metadata.get("jupyter", {}).get("source_hidden"):
        first = content.source.strip().splitlines()[0]
        label = escape(first.lstrip("# ")) if first.startswith("#") else ""
        html = (
            f'<details class="code"><summary>Code{label and ": "}{label}</summary>{html}</details>'
        )
    return html + "".join(map(output, content.get("outputs", ())))


def output(content: Any) -> str:
    data, metadata = content.get("data", {}), content.get("metadata", {})
    if address := _data_address(data):
        alt = metadata.get("image/png", {}).get("alt", "")
        return f'<figure tabindex="-1"><img alt="{escape(alt)}" src="{address}"></figure>'
    if "text/html" in data:
        html = data["text/html"]
    elif "text/markdown" in data:
        html = markdown(data["text/markdown"])
    elif "text/latex" in data:
        latex = data["text/latex"].strip()
        single = re.fullmatch(r"\$+(?:\\displaystyle)?([^$]*)\$+", latex)
        html = mathml.displayed(single[1]) if single else markdown(latex)
    else:
        text = data.get("text/plain") or content.get("text")
        text = text or "\n".join(content.get("traceback", ()))
        html = "<pre>" + escape(re.sub(r"\x1b\[[0-9;]*[A-Za-z]", "", text)) + "</pre>"
    verdict = metadata.get("tvlib", {}).get("claim", {}).get("verdict", "")
    mark = f' data-verdict="{escape(verdict)}"' if verdict else ""
    return f'<div class="output wide"{mark}>{html}</div>'


def _data_address(bundle: Any) -> str | None:
    for kind in _IMAGES:
        if kind in bundle:
            if kind.endswith("xml"):
                return f"data:{kind},{quote(bundle[kind])}"
            return f"data:{kind};base64,{escape(''.join(bundle[kind].split()))}"
    return None


def _code(source: str) -> str:
    """Each line is a block, so that one too long for the screen wraps under its own indent."""
    lines = highlight(source, PythonLexer(), HtmlFormatter(nowrap=True)).rstrip("\n").split("\n")
    texts = [re.sub("<[^>]*>", "", line) for line in lines]
    body = "".join(
        f'<span class="line" style="--in:{len(text) - len(text.lstrip())}ch">{line}\n</span>'
        for line, text in zip(lines, texts, strict=True)
    )
    return f'<pre class="highlight">{body}</pre>'


def relink(html: str, pages: Iterable[str]) -> str:
    """Links between notebooks lead to their pages, or nowhere if the report lacks that page."""

    def target(match: re.Match[str]) -> str:
        return f'href="{match[1]}.html{match[2]}"' if unquote(match[1]) in pages else ""

    html = re.sub(r'href="(?:\./)?([^"/:]+)\.ipynb([^"]*)"', target, html)
    return re.sub(r'href="\.\./(?:docs/|tvlib/|tests/|README)[^"]*"', "", html)


def row(cells: Iterable[str], tag: str = "td") -> str:
    return "<tr>" + "".join(f"<{tag}>{content}</{tag}>" for content in cells) + "</tr>"


def page(title: str, body: str) -> str:
    """It holds no script and fetches nothing, whatever a notebook has put in `body`."""
    style = files("tvlib.batch").joinpath("pages.css").read_text(encoding="utf-8")
    style += "".join(HtmlFormatter(style="friendly").get_token_style_defs(".highlight"))
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    return (
        '<!DOCTYPE html>\n<html lang="en-GB"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        f"<title>{escape(title)}</title><style>{style}</style></head><body>{body}</body></html>\n"
    )
