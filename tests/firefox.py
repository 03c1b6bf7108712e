"""A stock Firefox, driven through WebDriver BiDi (https://www.w3.org/TR/webdriver-bidi/).

Playwright needs a patched Firefox. So `Page` has the few methods of Playwright's own page that the
tests of the report and of the book's main controls use, and those run unchanged in either browser.
"""

import itertools
import json
import shutil
import subprocess
import tempfile
import time
from contextlib import closing, contextmanager
from pathlib import Path
from types import SimpleNamespace

import websocket

_PATIENCE = 60  # seconds
_KEYS = {  # as WebDriver names them
    "Tab": "\ue004",
    "Enter": "\ue007",
    "Escape": "\ue00c",
    "PageDown": "\ue00f",
    "End": "\ue010",
    "Home": "\ue011",
    "ArrowRight": "\ue014",
}
# With no names resolved, neither a page nor Firefox's own services can reach another host.
_PREFERENCES = 'user_pref("network.dns.disabled", true);\n'


class Page:
    """One tab. Its errors and outside requests collect in ``problems``."""

    def __init__(self, connection):
        self.problems = []
        self.mouse = SimpleNamespace(
            move=lambda x, y: self._act("pointer", {"type": "pointerMove", "x": x, "y": y}),
            down=lambda: self._act("pointer", {"type": "pointerDown", "button": 0}),
            up=lambda: self._act("pointer", {"type": "pointerUp", "button": 0}),
            wheel=self._wheel,
        )
        self.keyboard = SimpleNamespace(press=self._press)
        self._connection = connection
        self._numbers = itertools.count()
        self._send("session.new", capabilities={})
        self._tab = self._send("browsingContext.create", type="tab")["context"]
        events = ["log.entryAdded", "network.beforeRequestSent"]
        self._send("session.subscribe", events=events, contexts=[self._tab])

    def goto(self, url):
        self._send("browsingContext.navigate", context=self._tab, url=url, wait="complete")

    def evaluate(self, function, argument=None):
        """Call a JavaScript function. Its argument and its result must suit JSON."""
        call = f"({function})({json.dumps(argument)})"
        expression = f"(async () => JSON.stringify((await {call}) ?? null))()"
        target = {"context": self._tab}
        found = self._send(
            "script.evaluate", expression=expression, target=target, awaitPromise=True
        )
        assert found["type"] == "success", found["exceptionDetails"]["text"]
        return json.loads(found["result"]["value"])

    def set_viewport_size(self, size):
        self._send("browsingContext.setViewport", context=self._tab, viewport=size)

    def _wheel(self, across, down):
        """Turn the wheel near the top left of the page, wherever the pointer is."""
        self._act("wheel", {"type": "scroll", "x": 200, "y": 200, "deltaX": across, "deltaY": down})

    def _press(self, key):
        self._act("key", *({"type": kind, "value": _KEYS[key]} for kind in ("keyDown", "keyUp")))

    def _act(self, device, *actions):
        source = {"type": device, "id": device, "actions": actions}
        self._send("input.performActions", context=self._tab, actions=[source])

    def _send(self, method, **parameters):
        """A command's result. Events that come before it are noted."""
        number = next(self._numbers)
        self._connection.send(json.dumps({"id": number, "method": method, "params": parameters}))
        while (message := json.loads(self._connection.recv())).get("id") != number:
            self._note(message["method"], message["params"])
        assert message["type"] == "success", f"{method}: {message['message']}"
        return message["result"]

    def _note(self, event, details):
        if event == "log.entryAdded":
            if details["level"] == "error":
                self.problems.append(details["text"])
        elif not (url := details["request"]["url"]).startswith(("http://127.0.0.1:", "data:")):
            self.problems.append(f"outside request: {url}")


@contextmanager
def firefox_page():
    """A page, and the list in which its errors and outside requests collect."""
    program = shutil.which("firefox-esr") or shutil.which("firefox")
    assert program, "these tests need firefox-esr or firefox on the PATH"
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        Path(profile, "user.js").write_text(_PREFERENCES)
        options = ["--headless", "--no-remote", "--remote-debugging-port=0", "--profile", profile]
        with subprocess.Popen([program, *options]) as process:
            try:
                with closing(_connect(Path(profile), process)) as connection:
                    page = Page(connection)
                    yield page, page.problems
            finally:
                process.terminate()


def _connect(profile, process):
    """Firefox chooses a free port, and notes it in the profile once it listens."""
    note = profile / "WebDriverBiDiServer.json"
    deadline = time.monotonic() + _PATIENCE
    while not (note.exists() and note.read_text().rstrip().endswith("}")):
        assert process.poll() is None and time.monotonic() < deadline, "Firefox did not start"
        time.sleep(0.05)
    address = "ws://{ws_host}:{ws_port}/session".format(**json.loads(note.read_text()))
    # Firefox refuses a connection that names an origin, as one from a web page does.
    return websocket.create_connection(
        address, _PATIENCE, suppress_origin=True, http_no_proxy=["*"]
    )
