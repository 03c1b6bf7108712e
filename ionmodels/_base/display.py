"""Text from the templates in ``data/templates``. In HTML, users' text stays text."""

from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jinja2 import Template


@cache
def _template(name: str) -> "Template":
    import jinja2

    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("ionmodels", "data/templates"),
        autoescape=jinja2.select_autoescape(["html"]),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    templates.globals["zip"] = zip
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return templates.get_template(name)


def render(template: str, **context: object) -> str:
    return str(_template(template).render(context))


def render_view(macro: str, *arguments: object) -> str:
    """HTML for a notebook, from a macro in ``views.html``."""
    return str(getattr(_template("views.html").module, macro)(*arguments))


def notebook_view(macro: str) -> Callable[[object], str]:
    """A ``_repr_html_`` method that calls `render_view`."""
    return lambda self: render_view(macro, self)
