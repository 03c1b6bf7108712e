"""Text from the templates in ``data/templates``. In HTML, users' text stays text."""

from collections.abc import Callable
from typing import Any

import jinja2

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("ionmodels", "data/templates"),
    autoescape=jinja2.select_autoescape(["html"]),
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)
_TEMPLATES.globals["zip"] = zip


def render(template: str, **context: Any) -> str:
    return _TEMPLATES.get_template(template).render(context)


def notebook_view(macro: str) -> Callable[[Any], str]:
    """A ``_repr_html_`` method, from a macro in ``views.html``."""
    return lambda self: str(getattr(_TEMPLATES.get_template("views.html").module, macro)(self))
