import shutil
import subprocess
from pathlib import Path

import pytest
from serving import browser_page, serve

ROOT = Path(__file__).parents[2]


class Clone:
    """A scratch repository with the files of this checkout, committed or not."""

    def __init__(self, path):
        self.path = path
        listing = ["git", "ls-files", "--cached", "--others", "--exclude-standard"]
        for name in subprocess.check_output(listing, cwd=ROOT, text=True).splitlines():
            if (ROOT / name).exists():
                (path / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(ROOT / name, path / name)
        self.git("init", "--initial-branch=main")
        self.commit()

    def git(self, *arguments):
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        command = ["git", *identity, "-c", "commit.gpgsign=false", *arguments]
        return subprocess.check_output(command, cwd=self.path, text=True).strip()

    def commit(self):
        self.git("add", "--all")
        self.git("commit", "--allow-empty", "--message=Change")


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    return Clone(tmp_path_factory.mktemp("clone"))


@pytest.fixture(scope="module")
def book():
    assert (ROOT / "_build/html/index.html").exists(), "run make book first"
    with serve(ROOT / "_build") as address:
        yield f"{address}/html"


@pytest.fixture
def page():
    with browser_page() as (opened, problems):
        yield opened
        assert problems == []
