"""Programs written against a release keep working."""

import inspect
from pathlib import Path

import pytest
import surface

import ionmodels as im

RELEASES = sorted(Path(__file__).parent.glob("fixtures/interface-*.txt"))
# These defaults are None, which means -81.61 for every model that a release could make.
SAME_VALUE = {f"ionmodels.{name}(reversal) by name: -81.61" for name in ("simulate", "synthesize")}


def broken(released, today):
    """What has gone, and what a call that was whole must now be given."""
    known = {line.partition("(")[0] for line in released}
    known |= {" ".join(line.split()[:2]) for line in released if line.startswith("ionmodels ")}
    demanded = {
        line
        for line in today - released
        if line.endswith(": required")
        and {line.partition("(")[0], line.partition(" --")[0]} & known
    }
    # A call keeps working if an argument gains a default.
    optional = {line.rpartition(": ")[0] + ": required" for line in today if "(" in line}
    return sorted((released - today - optional - SAME_VALUE) | demanded)


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_released_names_arguments_and_flags_remain(release):
    assert broken(set(release.read_text("utf-8").splitlines()), set(surface.lines())) == []


@pytest.mark.parametrize(
    "name, changed, named",
    [
        ("load_model", None, "ionmodels.load_model"),
        ("load_model", lambda path: None, "ionmodels.load_model(source) at 0: required"),
        ("load_model", lambda source, kind: None, "ionmodels.load_model(kind) at 1: required"),
        (
            "load_model",
            lambda kind=0, source=0: None,
            "ionmodels.load_model(source) at 0: required",
        ),
    ],
)
def test_a_break_is_noticed(monkeypatch, name, changed, named):
    if changed is None:
        monkeypatch.setattr(im, "__all__", [other for other in im.__all__ if other != name])
    monkeypatch.setattr(im, name, changed)
    assert named in broken(set(RELEASES[0].read_text("utf-8").splitlines()), set(surface.lines()))


@pytest.mark.parametrize("name", sorted(set(im.__all__) - {"paper"}))
def test_everything_public_is_documented(name):
    value = getattr(im, name)
    assert value.__doc__
    for member, attribute in vars(value).items() if inspect.isclass(value) else ():
        is_code = inspect.isfunction(attribute) or hasattr(attribute, "__get__")
        if not member.startswith("_"):
            assert attribute.__doc__ if is_code else member in value.__doc__, member
