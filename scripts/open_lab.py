"""Start JupyterLab in the book's folder, with the chapters opening as notebooks."""

import json
import os
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
SETTINGS = {
    "docmanager-extension/plugin": {
        "defaultViewers": dict.fromkeys(["markdown", "myst"], "Jupytext Notebook")
    },
    # The numbers in the prose are evaluated only in cells that have been drawn.
    "notebook-extension/tracker": {"windowingMode": "none"},
    "apputils-extension/notification": {"fetchNews": "false"},
}

if __name__ == "__main__":
    # Settings of our own, so that the user's are left alone.
    settings = ROOT / ".cache" / "lab"
    for plugin, values in SETTINGS.items():
        file = settings / "@jupyterlab" / f"{plugin}.jupyterlab-settings"
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps(values))
    options = [
        f"--ServerApp.root_dir={ROOT}",
        f"--LabApp.user_settings_dir={settings}",
        "--LabApp.default_url=/lab/tree/book/index.md",
        "--LabApp.news_url=None",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]
    os.execv(sys.executable, [sys.executable, "-m", "jupyterlab", *options, *sys.argv[1:]])
