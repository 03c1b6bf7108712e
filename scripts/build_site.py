"""Build ``_site``: the book at every git tag and at main, each from its own commit."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
REDIRECT = """<!doctype html>
<meta charset="utf-8"><title>ionmodels</title><link rel="icon" href="data:,">
<meta http-equiv="refresh" content="0; url={0}/index.html"><a href="{0}/index.html">The book</a>
"""


def git(*arguments: object) -> str:
    return subprocess.check_output(["git", *map(str, arguments)], cwd=ROOT, text=True).strip()


def versions() -> dict[str, str]:
    """The commit of each tag, newest first, and then of main."""
    tags = git("-c", "versionsort.suffix=-", "tag", "--sort=-version:refname").splitlines()
    branches = git("for-each-ref", "--format=%(refname)", "refs/heads/main", "refs/remotes/*/main")
    refs = {tag: f"refs/tags/{tag}" for tag in tags} | {"main": [*branches.split(), "HEAD"][0]}
    return {name: git("rev-parse", f"{ref}^{{commit}}") for name, ref in refs.items()}


def newest_release(names: list[str]) -> str:
    """A release is a tag such as v1.2.0; v1.3.0-rc1 is not one."""
    releases = [name for name in names if re.fullmatch(r"v?\d+(\.\d+)*", name)]
    return max(releases, key=lambda name: [*map(int, name.lstrip("v").split("."))], default="main")


def build(commit: str, clone: Path) -> Path:
    git("clone", "--quiet", "--no-checkout", "--shared", ROOT, clone)
    git("-C", clone, "checkout", "--quiet", "--detach", commit)
    shared = {"IONMODELS_CACHE": ".cache/book", "IONMODELS_DATA": "data/beattie2018"}
    shared |= {"IONMODELS_KEMP": "data/kemp2021", "IONMODELS_MILNES": "data/milnes"}
    shared |= {"IONMODELS_SODIUM": "data/lei2025"}
    paths = {name: str(ROOT / (os.environ.get(name) or path)) for name, path in shared.items()}
    command = ["make", "book"]
    if (clone / "uv.lock").read_bytes() == (ROOT / "uv.lock").read_bytes():
        # The same locked versions: borrow this environment, with the clone's package first.
        (clone / ".venv").symlink_to(sys.prefix)
        command.append("--assume-old=.venv/.installed")
    environment = os.environ | paths | {"PYTHONPATH": str(clone)}
    subprocess.run(command, cwd=clone, env=environment, check=True)
    return clone / "_build" / "html"


def add_menu(folder: Path) -> list[str]:
    """Make each page load the site's list of versions, and return the pages."""
    pages = sorted(path.relative_to(folder) for path in folder.rglob("*.html"))
    for page in pages:
        script = f'<script src="{"../" * len(page.parts)}versions.js"></script>'
        text = (folder / page).read_text("utf-8")
        (folder / page).write_text(text.replace("</head>", f"{script}</head>", 1), "utf-8")
    return [page.as_posix() for page in pages]


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        site, menu = Path(scratch, "site"), []
        for i, (name, commit) in enumerate(versions().items()):
            folder = re.sub(r"[^\w.-]", "_", name, flags=re.ASCII)
            shutil.copytree(build(commit, Path(scratch, str(i))), site / folder)
            menu.append({"name": name, "folder": folder, "pages": add_menu(site / folder)})
        (site / "versions.js").write_text(f"window.BOOK_VERSIONS = {json.dumps(menu)};\n")
        (site / "index.html").write_text(REDIRECT.format(newest_release([v["name"] for v in menu])))
        (site / ".nojekyll").touch()  # GitHub Pages would hide _static
        shutil.rmtree(ROOT / "_site", ignore_errors=True)
        shutil.move(site, ROOT / "_site")
    print(f"The site is in {ROOT / '_site'}")


if __name__ == "__main__":
    try:
        main()
    except subprocess.CalledProcessError as error:
        sys.exit(f"error: {' '.join(error.cmd)} failed, so _site is unchanged")
