"""A model's rates and their derivatives for the kernels, at many points of the search at once."""

from collections.abc import Sequence

import numpy as np

from .._base import Array
from .._model.expressions.program import Program
from .._model.expressions.tree import Node
from .._solver.chains import as_terms, exponential_chain, tabulated_chain
from .._solver.kernels.chain import Chain
from .._solver.kernels.simd import padded
from .._solver.panels import Mesh
from .._solver.rate_splines import Voltages, fit_rate_splines
from .space import Space

Gates = list[tuple[Chain, Array]]  # each with a member for each point, and its terms' derivatives
# For each level: a piece's width in mV, its tolerance, and a share of the limits on rates. That
# grows, so that an optimum on one level's limit is allowed at the next level's voltages.
_LEVELS = (10.0, 1e-2, 0.2), (10.0, 1e-4, 0.4), (5.0, 1e-6, 0.6), (2.5, 1e-7, 0.7)
_VANISHED = 1e8  # a rate this far below its derivative is only rounding


class Differentiated:
    """Expressions and their derivatives by x, for a conductance of 1."""

    def __init__(self, space: Space, roots: Sequence[Node]) -> None:
        self._space, self.count = space, len(roots)
        self._programs = Program(roots), Program(roots, space.names)
        self.rows, self.columns = self._programs[1].derivatives
        self._held = space.decode(np.zeros(len(space.names)), 1.0) | {space.scheme.conductance: 1.0}

    def at(self, xs: Array, voltages: Array, reversal: float, derivatives: bool) -> Array:
        """Shape (the expressions and then their derivatives, points, voltages)."""
        space, values = self._space, self._space.free_values(xs)
        named = dict(zip(space.names, values.T[:, :, None], strict=True))
        batch = {"": xs[:, :0].sum(axis=1, keepdims=True)}  # in case nothing is free
        found = self._programs[derivatives](self._held | named | batch, voltages, reversal)
        if derivatives:
            stretch = np.where(space.is_log, values, 1 / space.factors)
            found[self.count :] *= stretch.T[self.columns, :, None]
        return found


class ExponentialRates:
    """The logarithms of the rates are linear in x, so their derivatives are found once."""

    def __init__(self, space: Space) -> None:
        size, self._gates, formulas = len(space.names), [], space.scheme.exponentials or []
        origin = space.decode(np.zeros(size), 1.0)
        lines, slopes = [f.line(origin) for f in formulas], [space.line(f)[1] for f in formulas]
        for gate in space.scheme.gates:
            matrix = as_terms(np.array([slopes[rate] for rate, _ in gate.rates]))
            dterms = np.zeros((1, *matrix.shape[:-1], padded(size)))
            dterms[..., :size] = matrix
            self._gates.append((exponential_chain(gate, gate.logs(lines)), matrix, dterms))

    def use_meshes(self, meshes: Sequence[Mesh], level: int, x: Array) -> None:
        """One line serves every voltage."""

    def at(self, xs: Array, derivatives: bool = True) -> tuple[Gates, Array | None]:
        columns = xs[:, None, None, :, None]
        return [
            (Chain(*chain[:-1], chain.terms + (matrix @ columns)[..., 0]), dterms)
            for chain, matrix, dterms in self._gates
        ], None

    def fastest(self, xs: Array, voltages: tuple[float, float]) -> float:
        """The highest rate per ms between two voltages."""
        logs = [(chain.terms[:, 0, :, : len(chain.links)]) for chain, _ in self.at(xs)[0]]
        ends = ((log[:, 0] * v + log[:, 1]).max() for log in logs for v in voltages)
        return float(np.exp(np.clip(max(ends, default=0.0), -50, 50)))


class TabulatedRates:
    """Rates of any form, on pieces that suit the best point so far."""

    def __init__(self, space: Space, reversal: float) -> None:
        self._space, self._reversal = space, reversal
        self._rates = Differentiated(space, space.scheme.rates)

    def use_meshes(self, meshes: Sequence[Mesh], level: int, x: Array) -> None:
        nodes = np.concatenate([mesh.voltages for mesh in meshes])
        is_step = (nodes == nodes[:, :1]).all(axis=1)
        holding = np.unique([mesh.voltages[0, 0] for mesh in meshes])
        span = None if is_step.all() else (float(nodes.min()), float(nodes.max()))
        voltages, values = (
            Voltages(np.unique(nodes[is_step]), holding, span),
            self._space.decode(x, 1.0),
        )
        width, tolerance, self._leeway = _LEVELS[min(level, len(_LEVELS) - 1)]
        self._pieces, _ = fit_rate_splines(
            self._space.scheme, values, self._reversal, voltages, width, tolerance
        )

    def at(self, xs: Array, derivatives: bool = True) -> tuple[Gates, Array | None]:
        """With whether each point has a rate that cannot be solved."""
        scheme, pieces, rates = self._space.scheme, self._pieces, self._rates
        found = rates.at(xs, pieces.nodes, self._reversal, derivatives)
        is_faulty = np.asarray(scheme.unsolvable(found, self._leeway).any(axis=(0, 2)))
        found[:, is_faulty] = 1.0
        terms, slopes = pieces.polynomials(found[: rates.count], floor=True), found[rates.count :]
        if derivatives:
            slopes[abs(slopes) > _VANISHED * abs(found[rates.rows])] = 0.0
            slopes = pieces.polynomials(slopes)
        gates, width = [], padded(xs.shape[1]) * derivatives
        for gate in scheme.gates:
            dterms = np.zeros((*terms.shape[1:], len(gate.rates), width))
            for t, (rate, multiplier) in enumerate(gate.rates if derivatives else ()):
                own = np.flatnonzero(rates.rows == rate)
                dterms[:, :, :, t][..., rates.columns[own]] = multiplier * slopes[own].transpose(
                    1, 2, 3, 0
                )
            gates.append((tabulated_chain(gate, pieces, terms), dterms))
        return gates, is_faulty

    def fastest(self, xs: Array, voltages: tuple[float, float]) -> float:
        found = self._rates.at(xs, np.linspace(*voltages, 20), self._reversal, False)
        links = [multiplier * found[rate] for _, _, rate, multiplier in self._space.scheme.links]
        return float(np.nan_to_num(links).max().clip(1e-20, 1e20))
