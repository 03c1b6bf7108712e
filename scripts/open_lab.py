"""Start JupyterLab in the book's folder, with the chapters opening as notebooks."""

import json
import os
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]

if __name__ == "__main__":
    # Settings of our own, so that the user's are left alone.
    settings = ROOT / ".cache" / "lab"
    viewers = settings / "@jupyterlab" / "docmanager-extension" / "plugin.jupyterlab-settings"
    viewers.parent.mkdir(parents=True, exist_ok=True)
    kinds = dict.fromkeys(["markdown", "myst"], "Jupytext Notebook")
    viewers.write_text(json.dumps({"defaultViewers": kinds}))
    options = [
        f"--ServerApp.root_dir={ROOT}",
        f"--LabApp.user_settings_dir={settings}",
        "--LabApp.default_url=/lab/tree/book/index.md",
        "--LabApp.news_url=None",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]
    os.execv(sys.executable, [sys.executable, "-m", "jupyterlab", *options, *sys.argv[1:]])
