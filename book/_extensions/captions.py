"""A Sphinx extension: a caption or a solution in Markdown takes in the code cell before it.

JupyterLab shows no cell metadata. But it does show, number and link a ``figure`` or ``table``
directive that holds only a caption, so the chapters are written that way.
"""

from html import escape

from docutils import nodes
from docutils.parsers.rst import directives
from sphinx.application import Sphinx
from sphinx.transforms import SphinxTransform
from sphinx.util import logging
from sphinx.util.docutils import SphinxDirective

_log = logging.getLogger(__name__)


class result_table(nodes.figure):
    """Written as a figure is, and numbered among the tables."""


class Caption(SphinxDirective):
    has_content = True
    option_spec = {"name": directives.unchanged, "alt": directives.unchanged}

    def run(self) -> list[nodes.Node]:
        (paragraph,) = self.parse_content_to_nodes()
        caption = nodes.caption(paragraph.rawsource, "", *paragraph.children)
        kind = result_table if self.name == "table" else nodes.figure
        node = kind("", caption, alt=self.options.get("alt", ""))
        self.set_source_info(node)
        self.add_name(node)
        return [node]


class JoinCells(SphinxTransform):
    default_priority = 100

    def apply(self) -> None:
        for figure in list(self.document.findall(nodes.figure)):
            cell = _cell_before(figure)
            outputs = list(cell.findall(_is("mime_bundle"))) if cell else []
            if len(outputs) == 1:
                _wrap(outputs[0], figure)
            else:
                _log.warning("a caption needs one result above it", location=figure)
        for fold in list(self.document.findall(nodes.admonition)):
            if "solution" in fold["classes"] and (cell := _cell_before(fold)):
                del cell["hide_mode"]  # the admonition folds it now
                cell.parent.remove(cell)
                fold.insert(1, cell)


def _is(element: str):
    return lambda n: isinstance(n, nodes.Element) and n.get("nb_element") == element


def _cell_before(node: nodes.Element) -> nodes.Element | None:
    before = node.previous_sibling()
    return before if _is("cell_code")(before) else None


def _wrap(output: nodes.Element, figure: nodes.figure) -> None:
    figure.parent.remove(figure)
    output.parent.replace(output, figure)
    figure.insert(1 if isinstance(figure, result_table) else 0, output)
    for image in output.findall(nodes.image):
        image["alt"] = figure["alt"]
    # Only the caption knows what to call a download, or how to describe a fallback.
    known = {
        'download="table.csv"': f'download="{figure["names"][0].removeprefix("tab-")}.csv"',
        'alt="A static view"': f'alt="{escape(figure["alt"])}"',
    }
    for raw in output.findall(nodes.raw):
        text = raw.astext()
        for placeholder, value in known.items():
            text = text.replace(placeholder, value)
        raw[:] = [nodes.Text(text)]


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_enumerable_node(result_table, "table")
    for name in "figure", "table":
        app.add_directive(name, Caption, override=True)
    app.add_transform(JoinCells)
    return {"parallel_read_safe": True}
