"""The noise in a fit's residuals, and its correlation in time, apart from the model's error.

Average the residuals over blocks of 1, 2, 4, ... samples. Independent noise averages away as one
over the block's size, and correlated noise more slowly. So the variance at each size tells how
long the noise remembers. We take it from second differences of the blocks, which ignore a trend.
That is the Hadamard variance, a kind of wavelet variance, and fitting a noise model to it follows
Guerrier et al. (2013), doi:10.1080/01621459.2013.799920.

A wrong model leaves slow residuals too. But noise is alike everywhere, while a model's error
comes in bursts where the current changes. So a size of block counts only while the residuals look
like one normal distribution: everywhere, or at least where the fitted current is flattest.

The exception is noise that grows with the current, as that of the channels' own opening does. It
is unlike one normal distribution even in blocks too short to hold much of a model's error. We then
take all the blocks of up to 26 ms, and leave out only the largest differences.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from .._base import Array
from .._model import Recording
from .._model.recording import sampling_interval

_LONGEST_BLOCK = 150.0  # ms; anything slower cannot be told from the model's error
_TOO_SHORT_FOR_ERROR, _LONGEST_UNEVEN_BLOCK = 5.0, 26.0  # ms
_KEPT, _KEPT_VARIANCE = 0.9, 0.6230  # a share of normal numbers, the smallest, and their variance
_SHORT_SWEEP = 3000.0  # ms; shorter ones are measured together
_MOST_WINDOWS, _FEWEST_WINDOWS = 2000, 30  # a window is three blocks in a row
_FLATTEST_SHARES = 1 / 2, 1 / 4  # of the windows, tried in turn if all of them will not do
_MEDIAN_SQUARE = 0.4549  # of a standard normal number
_OUTLIER = 16.0  # a square of four standard deviations
_MOST_OUTLIERS = 0.02  # as a share of the windows
_HEAVY_TAILS = 0.1  # by which the mean square may exceed a normal one's, beyond chance
# Windows share blocks, so n of them give a variance with a relative error of this over sqrt(n).
_SAMPLING_ERROR = 2.0
_MISFIT = 0.08  # the relative error that the noise model is always allowed
_STEEPEST_RISE = 4.5  # from one size to the next; a memory gives at most 4, and a filter more
_ERROR_GROWTH = 4  # the power of the block's size with which a smooth error's variance grows
_MEMORIES_PER_OCTAVE = 2
# In chi-squared: what any memory must gain, and what each further doubling of it must.
_COST_OF_MEMORY, _COST_OF_DOUBLING = 12.0, 1.5
_NO_SEAMS = np.empty(0, int)
_LAG = 2.0  # ms, which is beyond the memory of an amplifier's filter


class Noise(NamedTuple):
    """Independent noise plus first-order autoregressive processes. Variances are in nA².

    Samples that lie ``lag`` apart have the covariance ``sum(variances * exp(-lag / memories))``.
    Lags and memories are counted in samples. The arrays are empty if the noise is independent.
    """

    independent: float
    variances: Array = np.empty(0)
    memories: Array = np.empty(0)

    @property
    def long_run_variance(self) -> float:
        """That of independent noise which would move a long mean as much."""
        return self.independent + float(np.sum(self.variances / np.tanh(0.5 / self.memories)))


class _Windows(NamedTuple):
    """Runs of three blocks of one size."""

    size: int
    firsts: Array  # the first sample of each
    squares: Array  # of the second differences, scaled so that independent noise gives its variance


class _Scale(NamedTuple):
    """What the blocks of one size show."""

    variance: float  # that of independent noise which would give the same second differences
    windows: int
    is_noise: bool
    is_everywhere: bool = True  # and not only where the fitted current is flattest


def noise_of_each(recordings: Sequence[Recording], fitted: Sequence[Array]) -> list[Noise]:
    """Short sweeps tell too little alone, so those with one sampling interval share a noise."""
    groups: dict[tuple[float, int | None], list[int]] = {}
    for i, recording in enumerate(recordings):
        is_short = recording.times[-1] - recording.times[0] < _SHORT_SWEEP
        groups.setdefault((sampling_interval(recording), None if is_short else i), []).append(i)
    found: dict[int, Noise] = {}
    for (interval, _), group in groups.items():
        values = _joined([fitted[i] for i in group])
        residuals = _joined([recordings[i].current for i in group]) - values
        seams = np.cumsum([len(fitted[i]) for i in group[:-1]], dtype=int)
        found |= dict.fromkeys(group, measure_noise(values, residuals, interval, seams))
    return [found[i] for i in range(len(recordings))]


def measure_noise(
    fitted: Array, residuals: Array, interval: float, seams: Array = _NO_SEAMS
) -> Noise:
    """From samples that lie ``interval`` ms apart. A new sweep starts at each of the ``seams``."""
    scales = list(_scales(fitted, _second_differences(residuals, seams, _LONGEST_BLOCK / interval)))
    if not scales:
        return Noise(float(np.mean(residuals**2)))
    if not scales[-1].is_noise and 2 ** (len(scales) - 1) * interval < _TOO_SHORT_FOR_ERROR:
        scales = list(
            _uneven_scales(_second_differences(residuals, seams, _LONGEST_UNEVEN_BLOCK / interval))
        )
    usable = [scale for scale in scales if scale.is_noise]
    variances = np.array([scale.variance for scale in usable])
    if len(usable) < 3 or not variances.all():
        return Noise(scales[0].variance)
    errors = _SAMPLING_ERROR / np.sqrt([scale.windows for scale in usable])

    # Hum averages away in longer blocks, where no memory does. So those cap the shorter ones.
    ceilings = np.minimum.accumulate((variances * (1 + 2 * errors))[::-1])[::-1]
    has_error = not all(scale.is_noise and scale.is_everywhere for scale in scales)
    return _fit_memories(np.minimum(variances, ceilings), np.hypot(errors, _MISFIT), has_error)


def noise_level(recording: Recording, fitted: Array) -> float:
    """The standard deviation in nA of a recording's noise, with any hum."""
    residuals, interval = recording.current - fitted, sampling_interval(recording)
    lag = max(min(round(_LAG / interval), len(fitted) // 100), 1)
    if len(fitted) < 2 * lag + _FEWEST_WINDOWS:
        return float(residuals.std())
    squares = (residuals[: -2 * lag] - 2 * residuals[lag:-lag] + residuals[2 * lag :]) ** 2 / 6
    scale = _normal_variance(squares)
    if not scale.is_noise:
        moved = np.abs(fitted[lag:] - fitted[:-lag])
        return math.sqrt(_where_flattest(squares, moved[:-lag] + moved[lag:]).variance)
    # Second differences miss the part of the noise that is slower than their lag.
    noise = measure_noise(fitted, residuals, interval)
    kept = np.exp(-lag / noise.memories)
    return math.sqrt(scale.variance + np.sum(noise.variances * (4 * kept - kept**2) / 3))


def _joined(arrays: list[Array]) -> Array:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def _scales(fitted: Array, windows: Iterable[_Windows]) -> Iterator[_Scale]:
    """Up to the first size of block that is not only noise."""
    for size, firsts, squares in windows:
        scale = _normal_variance(squares)
        if not scale.is_noise:
            at_edges = fitted.take(firsts + size * np.arange(4)[:, None], mode="clip")
            scale = _where_flattest(squares, np.abs(np.diff(at_edges, axis=0)).sum(axis=0))
        yield scale
        if not scale.is_noise:
            return


def _uneven_scales(windows: Iterable[_Windows]) -> Iterator[_Scale]:
    """For noise whose level changes."""
    for _, _, squares in windows:
        smallest = np.sort(squares)[: round(_KEPT * len(squares))]
        yield _Scale(smallest.mean() / _KEPT_VARIANCE, len(squares), True, False)


def _second_differences(residuals: Array, seams: Array, longest: float) -> Iterator[_Windows]:
    """For blocks of 1, 2, 4, ... samples."""
    sums, size = residuals, 1
    while len(sums) - 2 >= _FEWEST_WINDOWS and size <= max(longest, 8):
        stride = math.ceil((len(sums) - 2) / _MOST_WINDOWS)
        differences = sums[:-2:stride] - 2 * sums[1:-1:stride] + sums[2::stride]
        firsts = size * np.arange(0, len(sums) - 2, stride)
        if len(seams):
            # Smooth noise jumps at a seam. Once most windows span one, it is part of the noise.
            is_whole = seams.searchsorted(firsts, "right") == seams.searchsorted(firsts + 3 * size)
            if is_whole.sum() >= max(len(firsts) / 2, _FEWEST_WINDOWS):
                firsts, differences = firsts[is_whole], differences[is_whole]
        yield _Windows(size, firsts, differences**2 / (6 * size))
        sums = sums[:-1:2] + sums[1::2]
        size *= 2


def _where_flattest(squares: Array, moved: Array) -> _Scale:
    """``moved`` is how far the fitted current moves within each window."""
    in_order = squares[moved.argsort()]
    for share in _FLATTEST_SHARES:
        count = max(int(share * len(squares)), _FEWEST_WINDOWS)
        scale = _normal_variance(in_order[:count])
        if scale.is_noise:
            break
    return scale._replace(is_everywhere=False)


def _normal_variance(squares: Array) -> _Scale:
    """The variance of numbers, from their squares, and whether they look like normal ones."""
    count = len(squares)
    from_median = np.partition(squares, count // 2)[count // 2] / _MEDIAN_SQUARE
    kept = squares[squares <= _OUTLIER * from_median]
    variance = float(kept.sum()) / len(kept)
    has_outliers = count - len(kept) > _MOST_OUTLIERS * count + 1
    # For normal numbers the ratio of the two estimates has an error of 2 / sqrt(count).
    has_heavy_tails = variance > from_median * (1 + _HEAVY_TAILS + 6 / math.sqrt(count))
    return _Scale(variance, count, not (has_outliers or has_heavy_tails))


def _fit_memories(variances: Array, errors: Array, has_error: bool) -> Noise:
    """The shortest memories that explain the variance at each size, within its relative error.

    If the model's error has shown, some of it is in the largest blocks. It then gets a term of
    its own, which is no part of the noise.
    """
    memories, of_memories = _expected_variances(len(variances))
    sizes = 2.0 ** np.arange(len(variances))
    of_error = (sizes / sizes[-1]) ** _ERROR_GROWTH if has_error else np.zeros(len(sizes))
    # No memory rises as steeply as a filter does, so the fit starts where such a rise has ended.
    is_steep = variances[1:] > _STEEPEST_RISE * variances[:-1]
    ends = np.flatnonzero(is_steep[:-1] & ~is_steep[1:]) + 1
    first = ends[-1] if len(ends) else 0
    of_independent = np.ones(len(sizes))
    if first:  # the smaller blocks have ruled out independent noise, and much shorter memories
        of_independent[:] = 0
        is_possible = memories >= sizes[first] / 4
        memories, of_memories = memories[is_possible], of_memories[:, is_possible]
    terms = np.c_[of_error, of_independent, of_memories]
    design, target = (terms / (variances * errors)[:, None])[first:], 1 / errors[first:]

    weights, misfit = _nonnegative_fit(design[:, :2], target)
    best, lowest = Noise(float(weights[1])), math.inf if first else misfit**2
    longest = sizes[-1] / 2 if has_error else sizes[-1]
    for count in range(1, np.count_nonzero(memories <= longest) + 1):
        cost = _COST_OF_MEMORY + _COST_OF_DOUBLING * count / _MEMORIES_PER_OCTAVE
        if cost >= lowest:
            break
        weights, misfit = _nonnegative_fit(design[:, : 2 + count], target)
        if cost + misfit**2 < lowest:
            used = np.flatnonzero(weights[2:])
            best, lowest = Noise(weights[1], weights[2:][used], memories[used]), cost + misfit**2
    return best


def _nonnegative_fit(design: Array, target: Array) -> tuple[Array, float]:
    """The best weights that are not negative, and the norm of the misfit."""
    # Solvers have absolute tolerances, and the variances may be as small as rounding.
    norms = np.linalg.norm(design, axis=0)
    norms[norms == 0] = 1.0
    design = design / norms
    if design.shape[1] > 2:
        # These are slow to import, and independent noise never needs them.
        from scipy.optimize import lsq_linear, nnls

        try:
            weights = nnls(design, target)[0]
        except (ValueError, RuntimeError):  # SciPy 1.12 can fail on columns that are much alike
            weights = lsq_linear(design, target, (0, np.inf), method="bvls").x.clip(0)
    else:
        weights = np.linalg.lstsq(design, target, rcond=None)[0]
        if weights.min() < 0:  # then the better column stands alone
            alone = target @ design
            weights = np.where(np.arange(2) == alone.argmax(), alone, 0.0)
    return weights / norms, float(np.linalg.norm(design @ weights - target))


@cache
def _expected_variances(sizes: int) -> tuple[Array, Array]:
    """The memories to try, and what a unit variance with each gives: shape (sizes, memories)."""
    memories = 2 ** np.arange(-1, sizes, 1 / _MEMORIES_PER_OCTAVE)
    size = 2.0 ** np.arange(sizes)[:, None]
    own, reach = block_sums(size, memories)
    with_next = np.exp(-1 / memories) * reach**2
    with_second = with_next * np.exp(-size / memories)
    return memories, (6 * own - 8 * with_next + 2 * with_second) / (6 * size)


def block_sums(size: Array, memory: Array | float) -> tuple[Array, Array]:
    """The variance of a block's sum, and the sum's covariance with the block's last sample.

    The noise is autoregressive, with a variance of 1.
    """
    step = -np.expm1(-1 / np.asarray(memory))
    reach = -np.expm1(-size / memory) / step
    return (size * (2 - step) - 2 * (1 - step) * reach) / step, reach
