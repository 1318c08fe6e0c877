"""The example notebook runs, on its invented data, and so does the manual's example."""

import ast
import json

import matplotlib
import pytest
from matplotlib import pyplot

from tests.manual import ROOT, blocks


def test_the_notebook_runs_and_shows_tables_and_plots():
    matplotlib.use("agg")
    cells = json.loads((ROOT / "examples/research.ipynb").read_text("utf-8"))["cells"]
    names, tables = {}, []
    for source in ("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"):
        *statements, last = ast.parse(source).body
        exec(compile(ast.Module(statements, []), "notebook", "exec"), names)
        shown = (eval if isinstance(last, ast.Expr) else exec)(ast.unparse(last), names)
        tables += [shown._repr_html_()] if hasattr(shown, "_repr_html_") else []
    drawn = [axes for axes in names["panels"] if axes.has_data()]
    names["figure"].draw_without_rendering()
    pyplot.close("all")
    assert len(drawn) == 3 and len(tables) >= 8 and all("<table" in table for table in tables)
    assert names["ours"].covar == pytest.approx(names["exact"], rel=0.01)


def test_the_manuals_simulator_has_the_figure_that_it_states():
    names = {}
    exec(blocks("docs/python.md", "python")[-1], names)
    assert names["answer"].covar == pytest.approx(1.4 * 1.6449, abs=3.5 * names["answer"].model_error)
