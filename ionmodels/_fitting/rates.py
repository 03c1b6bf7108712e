"""A model's rates and their derivatives by x, as the kernels take them, for a batch of points.

The kernels take each rate as a piecewise polynomial in voltage. If every rate is exponential, they
take its logarithm, which is one straight line. Any other model's rates are tabulated as splines.

Each object here serves the protocols that have the same conditions as the one that it is given.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base import Array, Values
from .._model import Protocol
from .._model.conditions import Conditioned, in_scheme
from .._model.expressions.program import Program
from .._model.expressions.tree import Node
from .._solver.chains import as_terms, exponential_chain, starting_from, tabulated_chain, zero_rates
from .._solver.kernels.chain import Chain
from .._solver.kernels.simd import padded
from .._solver.panels import Mesh
from .._solver.rate_splines import Voltages, fit_rate_splines
from .space import Space

# For each gate, its chain at every point, and the derivatives of that chain's coefficients. Those
# have the shape (points or 1, pieces, powers, transitions, width).
Gates = list[tuple[Chain, Array]]


class _Fineness(NamedTuple):
    """How closely the splines follow the rates."""

    width: float  # mV, of a piece at most
    tolerance: float  # relative
    # A share of the solver's limits on a rate. It grows with the level, so that an optimum on one
    # level's limit is still allowed at the next level's voltages.
    leeway: float


_BY_LEVEL = (
    _Fineness(10.0, 1e-2, 0.2),
    _Fineness(10.0, 1e-4, 0.4),
    _Fineness(5.0, 1e-6, 0.6),
    _Fineness(2.5, 1e-7, 0.7),
)
_VANISHED = 1e8  # a rate that is this many times below its derivative is only rounding
_PROBES = 20  # voltages, at which to look for the fastest rate
_EXTREME = 1e20  # per ms; the fastest rate is held between this and its inverse


def held_values(space: Space, protocol: Protocol) -> Conditioned:
    """The values under a protocol's conditions, at x = 0 and for a conductance of 1."""
    values = space.decode(np.zeros(len(space.names)), 1.0) | {space.scheme.conductance: 1.0}
    return in_scheme(space.scheme, protocol, values)


class Differentiated:
    """Expressions and their derivatives by x, for a conductance of 1.

    Only the derivatives that are not zero are computed. Derivative k is that of the expression
    ``rows[k]`` by the coordinate ``columns[k]``.
    """

    def __init__(self, space: Space, expressions: Sequence[Node]) -> None:
        self._space = space
        self._plain = Program(expressions)
        self._with_derivatives = Program(expressions, space.names)
        self.count = len(expressions)
        self.rows, self.columns = self._with_derivatives.derivatives

    def at(
        self, xs: Array, held: Values, voltages: Array, reversal: float, derivatives: bool
    ) -> Array:
        """The expressions and then any derivatives, with the shape (those, points, voltages).

        ``held`` has the values of the constants that are not in x.
        """
        space = self._space
        values = space.free_values(xs)
        free = dict(zip(space.names, values.T[:, :, None], strict=True))
        batch = {
            "": np.zeros((len(xs), 1))
        }  # which sets the result's shape even if nothing is free
        program = self._with_derivatives if derivatives else self._plain
        found = program({**held, **free, **batch}, voltages, reversal)
        if derivatives:
            stretches = np.where(space.is_log, values, 1 / space.factors)
            found[self.count :] *= stretches.T[self.columns, :, None]
        return found


class ExponentialRates:
    """Rates whose logarithms are linear in x, so that their derivatives are found only once."""

    def __init__(self, space: Space, protocol: Protocol) -> None:
        size = len(space.names)
        scheme, at_origin, before = held_values(space, protocol)
        rates = scheme.exponentials or []
        lines = [rate.line(at_origin) for rate in rates]
        matrices = [space.log_rate(rate)[1] for rate in rates]
        self._gates = []  # each with its chain at x = 0, and its derivatives, plain and padded
        self._starts: list[Chain] = []  # likewise, for a starting state under other conditions
        if before is not None:
            start_lines = [rate.line(before) for rate in rates]
            self._starts = [exponential_chain(g, g.log_rates(start_lines)) for g in scheme.gates]
        for gate in scheme.gates:
            matrix = as_terms(np.array([matrices[rate] for rate, _ in gate.rates]))
            derivatives = np.zeros((1, *matrix.shape[:-1], padded(size)))
            derivatives[..., :size] = matrix
            self._gates.append(
                (exponential_chain(gate, gate.log_rates(lines)), matrix, derivatives)
            )

    def use_meshes(self, meshes: Sequence[Mesh], level: int, x: Array) -> None:
        """Do nothing, since one line serves at every voltage."""

    def at(self, xs: Array, derivatives: bool = True) -> tuple[Gates, None]:
        """The gates at each row of ``xs``. All can be solved, since the bounds limit the rates."""
        columns = xs[:, None, None, :, None]
        gates = []
        for i, (chain, matrix, padded_matrix) in enumerate(self._gates):
            change = (matrix @ columns)[..., 0]
            terms = chain.terms + change
            if self._starts:  # a condition moves a line, but not its derivatives
                terms = np.concatenate([terms, self._starts[i].terms + change])
            gates.append((chain._replace(terms=terms), padded_matrix))
        return gates, None

    def fastest(self, xs: Array, voltages: tuple[float, float]) -> float:
        """The highest rate per ms between two voltages."""
        highest = []
        for chain, _ in self.at(xs)[0]:
            slopes, logs = chain.terms[: len(xs), 0, :, : len(chain.links)].swapaxes(0, 1)
            highest += [(logs + slopes * voltage).max() for voltage in voltages]
        limit = np.log(_EXTREME)
        return float(np.exp(np.clip(max(highest, default=0.0), -limit, limit)))


class TabulatedRates:
    """Rates of any form, as splines whose pieces suit the best point so far."""

    def __init__(
        self, space: Space, rates: Differentiated, protocol: Protocol, reversal: float
    ) -> None:
        self._space = space
        self._rates = rates
        self._protocol = protocol
        self._reversal = reversal
        self._scheme, self._held, self._before = held_values(space, protocol)

    def use_meshes(self, meshes: Sequence[Mesh], level: int, x: Array) -> None:
        """Choose pieces that cover the voltages of these meshes, and follow the rates at x."""
        nodes = np.concatenate([mesh.voltages for mesh in meshes])
        is_step = (nodes == nodes[:, :1]).all(axis=1)
        holding = np.unique([mesh.voltages[0, 0] for mesh in meshes])
        span = None if is_step.all() else (float(nodes.min()), float(nodes.max()))
        voltages = Voltages(np.unique(nodes[is_step]), holding, span)
        width, tolerance, self._leeway = _BY_LEVEL[min(level, len(_BY_LEVEL) - 1)]
        values = in_scheme(self._scheme, self._protocol, self._space.decode(x, 1.0)).values
        self._splines, _ = fit_rate_splines(
            self._scheme, values, self._reversal, voltages, width, tolerance
        )

    def at(self, xs: Array, derivatives: bool = True) -> tuple[Gates, Array]:
        """The gates at each row of ``xs``, and whether that row has an unsolvable rate."""
        gates, is_unsolvable = self._under(self._held, xs, derivatives)
        if self._before is None:
            return gates, is_unsolvable
        starts, cannot_start = self._under(self._before, xs, derivatives)
        joined = [
            (starting_from(start, chain), np.concatenate([by_x, start_by_x]))
            for (chain, by_x), (start, start_by_x) in zip(gates, starts, strict=True)
        ]
        return joined, is_unsolvable | cannot_start

    def _under(self, held: Values, xs: Array, derivatives: bool) -> tuple[Gates, Array]:
        """As `at`, for one set of conditions."""
        scheme = self._scheme
        splines = self._splines
        rates = self._rates
        found = rates.at(xs, held, splines.nodes, self._reversal, derivatives)
        is_unsolvable = np.asarray(scheme.unsolvable(found, self._leeway).any(axis=(0, 2)))
        zeros = zero_rates(found[: rates.count])
        found[:, is_unsolvable] = 1.0  # any harmless rate, since the result will not be used

        # Both get the shape (rates or derivatives, points, pieces, powers).
        terms = splines.polynomials(found[: rates.count], floor=True)
        slopes = found[rates.count :]
        if derivatives:
            slopes[abs(slopes) > _VANISHED * abs(found[rates.rows])] = 0.0
            slopes = splines.polynomials(slopes)

        width = padded(xs.shape[1]) if derivatives else 0
        gates = []
        for gate in scheme.gates:
            by_x = np.zeros((*terms.shape[1:], len(gate.rates), width))
            if derivatives:
                for transition, (rate, multiplier) in enumerate(gate.rates):
                    own = np.flatnonzero(rates.rows == rate)
                    own_slopes = multiplier * slopes[own].transpose(1, 2, 3, 0)
                    by_x[:, :, :, transition][..., rates.columns[own]] = own_slopes
            gates.append((tabulated_chain(gate, splines, terms, zeros), by_x))
        return gates, is_unsolvable

    def fastest(self, xs: Array, voltages: tuple[float, float]) -> float:
        """The highest rate per ms between two voltages."""
        found = self._rates.at(
            xs, self._held, np.linspace(*voltages, _PROBES), self._reversal, False
        )
        rates = [link.multiplier * found[link.rate] for link in self._scheme.links]
        return float(np.nan_to_num(rates).max().clip(1 / _EXTREME, _EXTREME))
