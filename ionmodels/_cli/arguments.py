"""The commands and their flags."""

import argparse
import re
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import NoReturn

from .._io.clamps import FROM_FILE
from .._model.scheme import REVERSAL
from .._simulation import SOLVERS
from .._study.cases import TRAINING
from . import commands

_AddFlag = Callable[..., argparse.Action]  # a parser's add_argument


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        # Our other messages spell an option as Python does, so users may type --current_unit.
        underscored = re.search(r" (--\w+_\w+)", message)
        if underscored and message.startswith("unrecognized"):
            hyphenated = underscored[1].replace("_", "-")
            message += f"; a flag has hyphens, as in {hyphenated}"
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def build_parser() -> argparse.ArgumentParser:
    about = "Predictive uncertainty of ion channel models. Units are ms, mV, nA and µS."
    # An abbreviation would stop working when a similar flag is added.
    parser = _Parser(prog="ionmodels", description=about, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=version("ionmodels"))
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(function: Callable[..., int | None]) -> _AddFlag:
        summary = function.__doc__
        chosen = subparsers.add_parser(
            function.__name__, help=summary, description=summary, allow_abbrev=False
        )
        chosen.set_defaults(command=function)
        if function is not commands.model:  # which writes nothing
            chosen.add_argument("--overwrite", action="store_true", help="replace earlier results")
        return chosen.add_argument

    add = command(commands.example)
    add("folder", type=Path, help="where to write it")

    add = command(commands.inspect)
    add("file", help="a recording or a protocol")
    _add_recording(add, "blocker", "store")
    add("--out", type=Path, metavar="FILE", help="draw voltage above current: .png, .svg or .pdf")

    add = command(commands.model)
    _add_model(add)

    add = command(commands.ensemble)
    add("study", type=Path, help="a TOML study file")
    _add_long_run(add)

    add = command(commands.fit)
    _add_model(add)
    add("recordings", nargs="+", metavar="recording", help="files whose sweeps to fit together")
    _add_conditions(add, "the recordings' reversal potential, which has no default")
    _add_recording(add, "blockers", "append")
    _add_values(add, "--fix", "fixed", "fix a parameter at a value")
    add("--free", action="extend", type=_names, metavar="NAMES", help="fit only these, as in p1,p2")
    bounds = {"type": _bounds, "action": "append", "default": [], "metavar": "NAME=LOW:HIGH"}
    add("--bound", dest="bounds", help="keep a parameter between two values", **bounds)
    add("--fit-leak", action="store_true", help="also fit a linear leak to each sweep")
    add(
        "--fit-scales",
        action="store_true",
        help="fit a factor on each file's conductance, for rundown",
    )
    about = "also fit some of the clamp's settings, from resistance,offset,filter"
    add("--fit-clamp", action="extend", type=_names, metavar="NAMES", help=about)
    about = "the search: Levenberg-Marquardt (auto, the default) or CMA-ES"
    add("--method", choices=["auto", "cmaes"], default="auto", help=about)
    add("--starts", type=int, metavar="N", help="how many starting points the search tries")
    add("--seed", type=int, default=0, help="seeds the starts (default 0)")
    add("--workers", type=int, metavar="N", help="how many threads (default: one for each core)")
    add("--out", type=Path, metavar="FILE", help="save the fit as a .csv table or a .mmt model")
    add(
        "--plot",
        type=Path,
        metavar="FILE",
        help="draw the fit and its residuals: .png, .svg or .pdf",
    )

    add = command(commands.simulate)
    _add_model(add)
    add("protocol", help="a built-in name or a file")
    about = f"the reversal potential (default: the model's own, or else the paper's {REVERSAL})"
    _add_conditions(add, about)
    _add_reading(add)
    _add_values(add, "--set", "parameters", "change a parameter")
    add(
        "--every",
        type=float,
        default=0.1,
        metavar="MS",
        help="the output's time step (default 0.1)",
    )
    add(
        "--membrane",
        action="store_true",
        help="add a column with the cell's true voltage under --clamp",
    )
    add(
        "--noise",
        type=float,
        default=0.0,
        metavar="NA",
        help="add noise with this standard deviation",
    )
    add("--seed", type=int, default=0, help="seeds the noise (default 0)")
    add("--out", type=Path, metavar="FILE", help="a .csv file; the default is standard output")

    add = command(commands.paper)
    _add_long_run(add)
    add("--seed", type=int, default=0, help="seeds the noise and the starts (default 0)")
    add("--repeats", type=int, default=10, metavar="N", help="how many data sets (default 10)")
    add("--protocols", nargs="+", default=TRAINING, metavar="NAME", help="two or more of d1 to d5")
    add("--literal", action="store_true", help="search as the paper did, with CMA-ES (slow)")
    about = (
        "how to solve the model's equations: exact (the default), or lsoda, "
        "which is the paper's solver and needs --literal"
    )
    add("--solver", choices=SOLVERS, default="exact", help=about)
    return parser


def _add_model(add: _AddFlag) -> None:
    add("model", help="a built-in name, or a .toml, .mmt or .cellml file")
    add("--current", metavar="NAME", help="the current in a .mmt or .cellml file, such as ikr.IKr")


def _add_long_run(add: _AddFlag) -> None:
    add("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    add("--workers", type=int, metavar="N", help="how many processes (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")


def _add_conditions(add: _AddFlag, about_reversal: str) -> None:
    add("--reversal", type=float, metavar="MV", help=about_reversal)
    about = (
        "the ion's concentration outside the cell; with --inside and --celsius, it gives the "
        "reversal potential in place of --reversal"
    )
    add("--outside", type=float, metavar="MM", help=about)
    add("--inside", type=float, metavar="MM", help="the ion's concentration inside the cell")
    add("--celsius", type=float, help="the temperature, for --outside and --inside")
    add("--valence", type=int, metavar="Z", help="the ion's charge (default 1)")


def _add_recording(add: _AddFlag, blocker_name: str, blocker_action: str) -> None:
    add("--protocol", help="a built-in name or a file, if the recording has no voltage")
    _add_reading(add)
    add("--current-unit", metavar="UNIT", help="A, mA, uA, nA or pA, if the file does not say")
    add(
        "--blocker",
        dest=blocker_name,
        action=blocker_action,
        metavar="FILE",
        help="subtract this recording, made with the channels blocked by a drug",
    )
    add(
        "--join-sweeps",
        action="store_true",
        help="simulate the sweeps one after another, with the file's pauses between them",
    )
    add(
        "--delay-ms",
        type=float,
        metavar="MS",
        help="how much later the current is than the voltage",
    )
    add(
        "--mask-ms", type=float, metavar="MS", help="leave out this many ms after each voltage jump"
    )
    add(
        "--leak",
        action="store_true",
        help="measure the leak on a ramp or step where the channels are shut, and subtract it",
    )
    add("--offset", type=float, metavar="NA", help="subtract this constant from the current")


def _add_reading(add: _AddFlag) -> None:
    add("--time-unit", metavar="UNIT", help="s, ms or us, if the file does not say")
    add("--voltage-unit", metavar="UNIT", help="V, mV or uV, if the file does not say")
    about = "the time between samples, if the file has no times"
    add("--interval", type=float, metavar="MS", help=about)
    about = "which sweep to read, counted from 0, or a list such as 0,2,5-8"
    add("--sweep", type=_sweeps, metavar="N", help=about)
    add("--channel", metavar="NAME", help="which signal to read: a name, or an index from 0")
    add("--sheet", metavar="NAME", help="a workbook's sheet: a name, or an index from 0")
    about = (
        "a series of a PatchMaster or NWB file: a name, an index from 0, or one for each file, "
        "as in 0,2"
    )
    add("--series", metavar="NAME", help=about)
    about = "what each column holds, in order: time, voltage, current, sweep or skip"
    add("--columns", nargs="+", metavar="NAME", help=about)
    add("--holding", type=float, metavar="MV", help="the holding potential")
    add(
        "--junction",
        type=float,
        metavar="MV",
        help="a junction potential, to subtract from the voltage",
    )
    values = {"type": _constant, "action": "append", "metavar": "NAME=VALUE"}
    about = "set a constant of the model, such as a dose; D=0,1,10 has a value for each file"
    add("--condition", dest="condition_flags", help=about, **values)
    about = "a constant's value before the protocol starts; D=0 adds the drug at time 0"
    add("--before", dest="before_flags", help=about, **values)
    about = (
        "one setting of an imperfect clamp: resistance (MOhm), capacitance (pF), compensation, "
        "prediction, offset (mV), filter (kHz), dial (MOhm), command_lag or feedback_lag (ms). "
        "A list such as compensation=0,0.8 has a value for each file. "
        "'--clamp subtracted' says that the current which would flow with no channels has "
        "been subtracted. "
        "'--clamp file' takes the settings from the recording's file"
    )
    add(
        "--clamp",
        dest="clamp_flags",
        type=_setting,
        action="append",
        metavar="NAME=VALUE",
        help=about,
    )


def _constant(text: str) -> tuple[str, list[float]]:
    name, _, values = text.partition("=")
    try:
        return name.strip(), [float(value) for value in values.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not like D=10, or D=0,1,10") from None


def _setting(text: str) -> tuple[str, list[float]]:
    if text == "file":
        return FROM_FILE, [True]
    if text in ("subtracted", "subtracted=true"):
        return "subtracted", [True]
    try:
        return _constant(text)
    except argparse.ArgumentTypeError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not like resistance=5, or compensation=0,0.4,0.8; "
            "give --clamp once for each setting"
        ) from None


def _sweeps(text: str) -> int | list[int]:
    if re.fullmatch(r"\s*[-+]?\d+\s*", text):
        return int(text)
    spans = [re.fullmatch(r"\s*(\d{1,5})(?:-(\d{1,5}))?\s*", part) for part in text.split(",")]
    ranges = [range(int(span[1]), int(span[2] or span[1]) + 1) if span else () for span in spans]
    if not all(ranges):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number, or a list such as 0,2,5-8")
    return [number for numbers in ranges for number in numbers]


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _bounds(text: str) -> tuple[str, tuple[float, float]]:
    try:
        name, ends = text.split("=")
        lower, upper = map(float, ends.split(":"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not like p1=0.01:10") from None
    return name.strip(), (lower, upper)


def _add_values(add: _AddFlag, flag: str, name: str, about: str) -> None:
    def assignment(text: str) -> tuple[str, float]:
        parameter, _, value = text.partition("=")
        return parameter.strip(), float(value)

    listed = {"type": assignment, "action": "append", "default": []}
    add(flag, dest=name, metavar="NAME=VALUE", help=about, **listed)
