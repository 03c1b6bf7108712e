"""CellML, through Myokit."""

from __future__ import annotations

from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING
from xml.etree import ElementTree

from ..._base import checks
from ..._base.source import foreign

if TYPE_CHECKING:
    from myokit import Model
    from myokit.formats.cellml import v1, v2


def read_cellml(myokit: ModuleType, path: Path) -> Model:
    from myokit.formats import cellml
    from myokit.formats.cellml import v1, v2

    checks.within_limit("bytes", path.stat().st_size, checks.MAX_DESCRIPTION)
    with foreign("CellML"):
        root = ElementTree.parse(path).getroot()
        if not root.tag.startswith("{http://www.cellml.org/cellml/"):
            raise ValueError(f"it starts with <{root.tag}>, not with a CellML <model>")
        parsed = (v2 if cellml.NS_CELLML_2_0 in root.tag else v1).parse_file(str(path))
        model = parsed.myokit_model()
        for component in root.findall("{*}component"):
            if (time := component.findtext(".//{*}bvar/{*}ci")) is not None:
                _use_one_clock(myokit, model, parsed[component.get("name")], time.strip())
    return model


def _use_one_clock(
    myokit: ModuleType, model: Model, component: v1.Component | v2.Component, time: str
) -> None:
    """Put a component's derivatives in the model's unit of time. Myokit converts only values."""
    own = component[time].units().myokit_unit()
    common = model.time().unit()
    if own == common:
        return
    factor = myokit.Number(myokit.Unit.conversion_factor(common, own).value())
    for state in model[component.name()].variables(state=True):
        written = component[state.name()].rhs()
        if len(list(written.walk())) == len(list(state.rhs().walk())):  # else it has done so
            state.set_rhs(myokit.Multiply(factor, state.rhs()))
