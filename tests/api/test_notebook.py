import ast
import doctest
import json
import re

from harness.servers import ROOT

GUIDE = ROOT / "docs/guides/dataframe-to-plot.md"


def test_the_notebook_has_the_code_that_runs_as_the_guide():
    cells = [
        cell for cell in json.loads(GUIDE.with_suffix(".ipynb").read_text())["cells"] if cell["cell_type"] == "code"
    ]
    *sources, last = ("".join(cell["source"]) for cell in cells)
    examples = doctest.DocTestParser().get_examples(GUIDE.read_text())
    assert ast.dump(ast.parse("\n".join(sources))) == ast.dump(ast.parse("".join(each.source for each in examples)))
    assert not any(cell["outputs"] for cell in cells)
    assert last == "found"


def test_the_guide_to_ranking_takes_at_most_ten_lines():
    assert len(re.findall(r"^(>>>|\.\.\.) ", GUIDE.with_stem("ranking-symbols").read_text(), re.M)) <= 10
