"""A report's figures, as plain data for ``plots.js``."""

from collections.abc import Sequence
from typing import NamedTuple, NotRequired, TypedDict, Unpack

import numpy as np

from ..._analysis.gating import ACTIVATION, BOTH, INACTIVATION, Curve, GatingCurves
from ..._analysis.predictions import Prediction
from ..._analysis.sweeps import Sweep
from ..._base import Array, plots
from ..._base.files import unused
from ..._circuit.heart.beat import Beat, shown_until
from ..._circuit.heart.outcomes import NORMAL
from ..._fitting import ChannelEnsemble, ChannelFit
from ..._fitting.fit import fitted_curve, membrane_curve
from ..._model import Protocol, Recording
from ..._model.protocol import corners
from .series import Packed, Series

# No member has one of these colours.
_DATA = "#a6a6a6"
_MASKED = "#E4003A"
_MEMBRANE = "#A020F0"
_DARK = np.array([20, 30, 90])  # the first sweep
_LIGHT = np.array([60, 190, 150])  # the last sweep
_RESIDUAL_ERROR = 0.01  # of a fit's RMSE, by which its drawn curve may be off
_TAU = "τ (ms)"
_TITLES = {
    ACTIVATION: "Time constants of activation",
    INACTIVATION: "Time constants of inactivation",
    BOTH: "Time constants",
}


class _Style(TypedDict, total=False):
    dots: bool
    lower: int  # the series down to which the line is shaded
    dash: int


class _Line(_Style):
    series: int
    colour: str
    name: str


class _Panel(TypedDict):
    label: str
    height: float
    lines: list[_Line]
    log: NotRequired[bool]


class _Figure(TypedDict):
    across: str
    span: list[float]
    panels: list[_Panel]
    zoom: NotRequired[bool]
    mark: NotRequired[float]  # the time of a dashed line


class _Plots(TypedDict):
    figures: list[_Figure]
    series: list[Packed]


class Curves(NamedTuple):
    """The drawn gating curves of one model."""

    figures: dict[str, int]  # by their titles
    halves: dict[str, list[float | None]]  # for each steady-state curve, each member's in mV
    conventions: set[str]


class Figures:
    """The figures of one report. A method that adds one returns its number."""

    def __init__(self) -> None:
        self._series = Series()
        self._figures: list[_Figure] = []
        self._voltages: dict[Protocol, int] = {}
        self._currents: dict[Recording, int] = {}

    def recordings(self, sweeps: Sequence[Sweep]) -> int:
        recordings = [sweep.recording for sweep in sweeps]
        masked = []
        for sweep in (sweep for sweep in sweeps if len(sweep.masked[0])):
            masked.append(_line(self._series.samples(*sweep.masked), _MASKED, "masked", dots=True))
        name = "current" if len(sweeps) == 1 else "sweeps, from dark to light"
        shades = zip(recordings, _shades(len(sweeps)), strict=True)
        currents = [_line(self._current(r), shade, name) for r, shade in shades]
        return self._timed([r.protocol for r in recordings], _panel([*masked, *currents]))

    def fit(self, fit: ChannelFit, recordings: Sequence[Recording], colour: str) -> int:
        data = []
        curves = []
        residuals = []
        membranes = []
        for recording in recordings:
            samples = self._current(recording)
            curve = self._series.curve(*fitted_curve(fit, recording), _RESIDUAL_ERROR * fit.rmse)
            data.append(_line(samples, _DATA, "data"))
            curves.append(_line(curve, colour, "fit"))
            residuals.append(_line(self._series.difference(samples, curve), "#555", "residual"))
            if recording.protocol.clamp:
                voltage = self._series.curve(*membrane_curve(fit, recording))
                membranes.append(_line(voltage, _MEMBRANE, "membrane"))
        panels = _panel(data + curves), _panel(residuals, "residual (nA)", 0.6)
        return self._timed([r.protocol for r in recordings], *panels, membranes=membranes)

    def bands(self, prediction: Prediction, ensemble: ChannelEnsemble) -> int:
        band = prediction.band
        times, currents, (lowest, highest), (lower, upper) = prediction.curves(ensemble)

        def curve(values: Array) -> int:
            return self._series.curve(times, values)

        data = [_line(self._current(prediction.data), _DATA, "data")] if prediction.data else []
        between = _line(curve(highest), plots.SPREAD_COLOUR, "spread", lower=curve(lowest))
        width = _line(curve(upper - lower), "#5E3C99", "width")
        calibrated = []
        if band.calibration:
            label = f"{100 * band.calibration['coverage']:g}% band"
            shade = _line(curve(upper), plots.BAND_COLOUR, label, lower=curve(lower))
            centre = _line(curve((lower + upper) / 2), "#000", "best prediction")
            calibrated = [shade, *data, centre]
        labels = _legend(band.names, [between, width, *calibrated])
        members = zip(currents, colours(band.names), labels, strict=True)
        lines = [_line(curve(current), colour, label) for current, colour, label in members]
        panels = [_panel([*data, between, *lines]), _panel([width], "width (nA)", 0.45)]
        if calibrated:
            panels.insert(0, _panel(calibrated))
        return self._timed([prediction.protocol], *panels, mark=prediction.widest_time)

    def beats(self, beats: Sequence[Beat]) -> int:
        voltages = []
        currents = []
        for beat, colour in zip(beats, colours([beat.name for beat in beats]), strict=True):
            assert beat.current is not None
            voltages.append(_line(self._series.curve(beat.times, beat.voltage), colour, beat.name))
            for earlier in () if beat.outcome == NORMAL else beat.earlier:
                series = self._series.curve(beat.times, earlier)
                voltages.append(_line(series, colour, beat.name, dash=1))
            currents.append(_line(self._series.curve(beat.times, beat.current), colour, beat.name))
        panels = [_panel(voltages, "voltage (mV)"), _panel(currents, "current (A/F)", 0.6)]
        span = [0.0, max(map(shown_until, beats))]
        return self._add({"across": "time (ms)", "span": span, "panels": panels, "zoom": True})

    def curves(self, gating: GatingCurves, names: Sequence[str]) -> Curves:
        shares = gating.steady_states
        taus = gating.time_constants
        currents = [[Curve("", 0, current)] for current in gating.currents]
        wanted = [(role.title(), shares, role, "share") for role in (ACTIVATION, INACTIVATION)]
        wanted += [(title, taus, role, _TAU) for role, title in _TITLES.items()]
        wanted += [("Steady-state current", currents, "", "current (nA)")]
        figures = {}
        for title, curves, role, label in wanted:
            members = zip(names, curves, strict=True)
            chosen = {name: [c for c in own if c.role == role] for name, own in members}
            if any(chosen.values()):
                figures[title] = self._against_voltage(gating.voltages, chosen, label)
        return Curves(figures, _halves(gating), gating.conventions)

    def packed(self) -> _Plots:
        return {"figures": self._figures, "series": self._series.packed()}

    def _current(self, recording: Recording) -> int:
        if recording not in self._currents:
            self._currents[recording] = self._series.samples(recording.times, recording.current)
        return self._currents[recording]

    def _against_voltage(self, voltages: Array, members: dict[str, list[Curve]], label: str) -> int:
        """A figure against voltage, with a colour for each member and a dash for each gate."""
        lines = []
        is_log = label == _TAU
        for (name, own), colour in zip(members.items(), colours(list(members)), strict=True):
            gates = list(dict.fromkeys(curve.gate for curve in own))
            for _, gate, values in own:
                series = self._series.curve(voltages, np.log10(values) if is_log else values)
                lines.append(_line(series, colour, name, dash=gates.index(gate)))
        panel = _panel(lines, label, 0.9)
        panel["log"] = is_log
        span = [float(voltages[0]), float(voltages[-1])]
        return self._add({"across": "voltage (mV)", "span": span, "panels": [panel]})

    def _timed(
        self,
        protocols: Sequence[Protocol],
        *panels: _Panel,
        mark: float | None = None,
        membranes: Sequence[_Line] = (),
    ) -> int:
        """A figure against time, with the voltage above the other panels."""
        for protocol in protocols:
            if protocol not in self._voltages:
                times, voltages = corners(protocol)
                is_new = np.r_[True, (np.diff(times) > 0) | (np.diff(voltages) != 0)]
                self._voltages[protocol] = self._series.curve(times[is_new], voltages[is_new])
        shades = zip(protocols, _shades(len(protocols)), strict=True)
        commands = [_line(self._voltages[p], c, "command" if membranes else "") for p, c in shades]
        voltage = _panel([*commands, *membranes], "voltage (mV)", 0.8 if membranes else 0.5)
        span = [0.0, float(max(protocol.duration for protocol in protocols))]
        figure = _Figure(across="time (ms)", span=span, panels=[voltage, *panels], zoom=True)
        if mark is not None:
            figure["mark"] = mark
        return self._add(figure)

    def _add(self, figure: _Figure) -> int:
        self._figures.append(figure)
        return len(self._figures) - 1


def colours(names: Sequence[str]) -> list[str]:
    """The members' own colours, or if the palette has too few, hues around the circle."""
    own = plots.colours(names)
    hues = [f"hsl({360 * i // len(names)} 75% {32 + 18 * (i % 2)}%)" for i in range(len(names))]
    return own if len(set(own)) == len(own) else hues


def _legend(members: Sequence[str], others: Sequence[_Line]) -> list[str]:
    """The members' names, changed where another line has that name, since those share an entry."""
    ours = {"", "data", *(line["name"] for line in others)}  # the voltage has no name
    taken = ours.union(members)
    return [
        unused(f"{name} (member)", taken.__contains__) if name in ours else name for name in members
    ]


def _halves(gating: GatingCurves) -> dict[str, list[float | None]]:
    """The columns of the table of V½, by their headings."""
    columns = {}
    for role in ACTIVATION, INACTIVATION:
        gates = gating.half_voltages(role)
        for i, halves in enumerate(gates, 1):
            name = f"{role} {i}" if len(gates) > 1 else role
            columns[f"V½ of {name} (mV)"] = halves
    return columns


def _line(series: int, colour: str, name: str, **style: Unpack[_Style]) -> _Line:
    return {"series": series, "colour": colour, "name": name, **style}


def _panel(lines: list[_Line], label: str = "current (nA)", height: float = 1.0) -> _Panel:
    return {"label": label, "height": height, "lines": lines}


def _shades(count: int) -> list[str]:
    mixed = np.linspace(_DARK, _LIGHT, count).round().astype(int)
    return [f"#{red:02x}{green:02x}{blue:02x}" for red, green, blue in mixed]
