"""A Sphinx extension: the old address of a page or a heading leads to the new one.

``redirects`` in ``_config.yml`` maps each old address to its new one. Both are written
from the site's root, as in ``book/methods.html#one-fit``.
"""

import json
import posixpath
from html import escape
from pathlib import Path
from urllib.parse import urldefrag

from sphinx.application import Sphinx
from sphinx.util import logging

_log = logging.getLogger(__name__)

# A server never sees the part after the #, so only a script can follow a heading.
_FOLLOW = """((moved) => {{
  function follow() {{
    const address = moved[decodeURIComponent(location.hash.slice(1))] ?? moved[""];
    if (typeof address !== "string") return;
    const target = new URL(address, location);
    if (address === moved[""]) target.hash ||= location.hash;
    location.replace(target);
  }}
  follow();
  addEventListener("hashchange", follow);
}})({moved});"""

_MOVED_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8"><title>This page has moved</title><link rel="icon" href="data:,">
<script>{script}</script>
<noscript><meta http-equiv="refresh" content="0; url={target}"></noscript>
<p>This page has <a href="{target}">moved</a>.</p>
</html>
"""


def _moves(app: Sphinx, page: str) -> dict[str, str]:
    """Where each heading of a page went, relative to it. The page itself is ``""``."""
    folder = posixpath.dirname(page) or "."
    return {
        urldefrag(old).fragment: posixpath.relpath(new, folder)
        for old, new in (app.config.redirects or {}).items()
        if urldefrag(old).url == page
    }


def _script(moves: dict[str, str]) -> str:
    return _FOLLOW.format(moved=json.dumps(moves))


def _exists(app: Sphinx, address: str) -> bool:
    page, heading = urldefrag(address)
    # A file alone proves nothing, since an earlier build may have left it.
    if page not in {f"{name}.html" for name in app.env.found_docs}:
        return False
    return not heading or f' id="{heading}"' in Path(app.outdir, page).read_text(
        "utf-8"
    )


def _follow_headings(app: Sphinx, name: str, *_) -> None:
    moves = _moves(app, f"{name}.html")
    if moves and "" not in moves:
        app.add_js_file(None, body=_script(moves))


def _check_and_write_pages(app: Sphinx, error: Exception | None) -> None:
    if error or app.builder.format != "html":
        return
    table = app.config.redirects or {}
    for old, new in table.items():
        page, heading = urldefrag(old)
        if not _exists(app, new):
            _log.warning(f"{old} redirects to {new}, which does not exist")
        elif _exists(app, old):
            _log.warning(f"{old} has a redirect, but still exists")
        elif heading and page not in table and not _exists(app, page):
            _log.warning(f"{old} has a redirect, but its page is gone and has none")
        elif not heading:
            moves = _moves(app, page)
            text = _MOVED_PAGE.format(script=_script(moves), target=escape(moves[""]))
            Path(app.outdir, page).parent.mkdir(parents=True, exist_ok=True)
            Path(app.outdir, page).write_text(text, "utf-8")


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_config_value("redirects", {}, "html")
    app.connect("html-page-context", _follow_headings)
    app.connect("build-finished", _check_and_write_pages)
    return {"parallel_read_safe": True}
