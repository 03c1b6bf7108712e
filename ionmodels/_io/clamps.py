"""The option ``clamp``: what the user gives of a `Clamp`, and what a file records of it."""

from collections.abc import Mapping
from dataclasses import replace

from .._base import Values, checks
from .._model import Clamp, Protocol
from .._model.clamp import SETTINGS, UNITS, settings_of
from .tables.options import ClampOption

FROM_FILE = "from_file"  # a key beside the settings


def as_table(option: object) -> dict[str, object]:
    """The option as a table of settings, perhaps with ``from_file``. Its values are not checked."""
    if isinstance(option, Clamp):
        return {name: getattr(option, name) for name in SETTINGS}
    if isinstance(option, str) and option == "file":
        return {FROM_FILE: True}
    if not isinstance(option, Mapping):
        raise ValueError(
            'clamp must be a Clamp, a table of its settings such as {"resistance": 5, '
            f'"capacitance": 15}}, or "file", not {option!r}'
        )
    for name in option:
        checks.one_of("setting of the clamp:", name, [*SETTINGS, FROM_FILE])
    return dict(option)


def with_clamp(protocol: Protocol, option: ClampOption, recorded: Values) -> Protocol:
    """The protocol with the clamp that the option asks for. A file ``recorded`` those settings."""
    if option is None:
        return protocol
    if option is False:
        return replace(protocol, clamp=None)
    given = as_table(option)
    wants_file = checks.switch(FROM_FILE, given.pop(FROM_FILE, False))
    if wants_file and not recorded:
        raise ValueError(
            "the file records none of the amplifier's settings, so the option clamp must give them"
        )
    own = settings_of(protocol.clamp) if protocol.clamp else {}
    settings = {**own, **(recorded if wants_file else {}), **given}
    if missing := [name for name in ("resistance", "capacitance") if name not in settings]:
        lacks = "the file does not record the" if wants_file else "the clamp has no"
        units = " and ".join(UNITS[name] for name in missing)
        raise ValueError(
            f"{lacks} {' or '.join(missing)}; give {'them' if missing[1:] else 'it'} in {units}, "
            "beside any other settings of the clamp"
        )
    return replace(protocol, clamp=Clamp(**settings))  # type: ignore[arg-type]  # which checks them
