import re

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

from tvlib.batch import markup, notebooks, pages


def chapter(title, figure=None):
    code = new_code_cell("# Imports\nimport os", metadata={"jupyter": {"source_hidden": True}})
    data = {"image/png": f"PICTURE{figure}", "text/plain": f"Figure {figure}"}
    code.outputs = [new_output("display_data", data)]
    text = f"# {title}\n\n## Why $x$\n\n[on](04_b.ipynb#Why-x) [off](05_gone.ipynb)"
    return new_notebook(cells=[new_markdown_cell(text), code])


BOOK = {"01_a": chapter("Is <b>it</b> so?", "01_cusp"), "04_b": chapter("Second?", "04_tails")}


def test_a_chapter_has_contents_neighbours_and_folded_code():
    first, last = (pages.notebook_page(name, BOOK[name], BOOK) for name in BOOK)
    assert 'href="04_b.html" rel=next>4. Second?' in first and "rel=prev" not in first
    assert "rel=prev>1. Is &lt;b&gt;it&lt;/b&gt; so?" in last and "rel=next" not in last
    assert 'href="#Why-x"' in first and '<h2 id="Why-x">' in first
    assert 'href="04_b.html#Why-x"' in first and "05_gone" not in first
    assert re.search("<details[^>]*><summary>Code: Imports.*?</details><figure", first, re.S)


def test_the_front_page_shows_only_what_its_runs_bear_out():
    def claim(name, notebook, verdict):
        texts = dict.fromkeys(["statement", "finding", "place", "correction"], "")
        found = {"id": name, "notebook": notebook, "verdict": verdict}
        return texts | found | {"cell": 2, "evidence": "proved"}

    claims = [claim("P1-c1", "01_a", "holds"), claim("cor-4.1", "04_b", "fails")]
    runs = {name: {"error": None, "parameters": {}} for name in BOOK}
    page = pages.index_page({"claims": claims, "notebooks": runs, "environment": {}}, BOOK)
    assert "PICTURE01_cusp" in page and "PICTURE04_tails" not in page
    assert page.index("Checks that failed") < page.index("PICTURE01_cusp") < page.index("<ul")
    assert "no verdict on “When is the unit step accepted?”" in page


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        (r"$$\begin{aligned} a &= b \\ c &= d \end{aligned} \tag{2.1}$$", r"<mtr.*<mtr.*>\(2.1\)<"),
        ("<details><summary>Answer</summary>\n$a_1 * b_2 * c$\n</details>", "<details>.*<msub>"),
        ("| a | b |\n|---|---|\n| $|v|$ | 2 |", "<td><math>.*</math></td>.*<td>2</td>"),
        ("> $$a\n> + b$$", "<blockquote>(?!.*&gt;)"),
        (r"$\text{<b>}$", "&lt;b&gt;"),
        (r"`$a$` costs \$5, or \$6", r"<code>\$a\$</code> costs \$5, or \$6"),
    ],
)
def test_mathematics_is_set_wherever_it_stands(source, expected):
    assert re.search(expected, markup.markdown(source), re.DOTALL)


@pytest.mark.parametrize("name", notebooks.shipped())
def test_every_formula_of_the_book_is_understood(name):
    page = pages.notebook_page(name, nbformat.read(notebooks.shipped()[name], 4))
    assert not re.findall(r'class="latex">[^<]*|<mi>(?:\\|&amp;)[^<]*', page)
