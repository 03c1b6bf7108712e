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

A *window* is three blocks in a row, whose sums a, b and c give the second difference a - 2b + c.
A *scale* is one size of block. A *memory* is the time constant, in samples, with which a part of
the noise forgets its past. A *seam* is where one sweep ends and the next begins. Thresholds that do
not follow from the normal distribution are our own choices.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from .._base import Array
from .._model import Recording
from .._model.recording import sampling_interval

# Blocks and windows.
_LONGEST_BLOCK = 150.0  # ms; anything slower cannot be told from the model's error
_ALWAYS_TRIED = 8  # samples; a block may be this long however slow the sampling is
_MOST_WINDOWS = 2000  # of one size, which bounds the work
_FEWEST_WINDOWS = 30  # that give a variance
_SHORT_SWEEP = 3000.0  # ms; shorter ones are measured together
_NO_SEAMS = np.empty(0, int)
_VARIANCE_OF_DIFFERENCE = 6  # of a - 2b + c, for independent numbers of variance 1: 1 + 4 + 1

# Whether numbers look normal.
_MEDIAN_SQUARE = 0.4549  # of a standard normal number
_OUTLIER = 16.0  # a square of four standard deviations
_MOST_OUTLIERS = 0.02  # as a share of the windows
_HEAVY_TAILS = 0.1  # the share by which the mean square may exceed a normal one's, beyond chance
# For n normal numbers, the ratio of the variances from the mean square and from the median one has
# an error of 2 / sqrt(n). Chance is allowed three times that.
_TAILS_BY_CHANCE = 6.0
_FLATTEST_SHARES = 1 / 2, 1 / 4  # of the windows, tried in turn if all of them will not do

# Noise that grows with the current.
_TOO_SHORT_FOR_ERROR = 5.0  # ms; a shorter block holds little of a model's error
_LONGEST_UNEVEN_BLOCK = 26.0  # ms
_KEPT = 0.9  # the share of the differences that are kept, which are the smallest
_KEPT_VARIANCE = 0.6230  # the mean square of that share of standard normal numbers

# The fit of the memories.
_FEWEST_SCALES = 3  # that can show a memory
# Windows share blocks, so n of them give a variance with a relative error of this over sqrt(n).
_SAMPLING_ERROR = 2.0
_CEILING_ERRORS = 2.0  # the errors by which a variance may exceed that of any longer block
_MISFIT = 0.08  # the relative error that the noise model is always allowed
_STEEPEST_RISE = 4.5  # from one size to the next; a memory gives at most 4, and a filter more
_SHORTEST_AFTER_RISE = 1 / 4  # of the size at which a steeper rise ends; the shortest memory then
_ERROR_GROWTH = 4  # the power of the block's size with which a smooth error's variance grows
_MEMORIES_PER_OCTAVE = 2  # that are tried
_COST_OF_MEMORY = 12.0  # the fall in chi-squared that having any memory must give
_COST_OF_DOUBLING = 1.5  # the further fall that each doubling of the longest one must give
_TERMS_WITHOUT_MEMORY = 2  # the model's error and independent noise, which come first in the fit

# The level of the noise.
_LAG = 2.0  # ms, which is beyond the memory of an amplifier's filter
_FEWEST_LAGS = 100  # in a recording; a shorter one gets a shorter lag


class Noise(NamedTuple):
    """Independent noise plus first-order autoregressive processes. Variances are in nA².

    Samples that lie ``lag`` apart have the covariance ``sum(variances * exp(-lag / memories))``.
    Lags and memories are counted in samples. The arrays are empty if the noise is independent.
    """

    independent: float
    variances: Array = np.empty(0)  # shape (processes,)
    memories: Array = np.empty(0)  # shape (processes,)

    @property
    def long_run_variance(self) -> float:
        """The variance of independent noise that would move a long mean as much as this does."""
        return self.independent + float(np.sum(self.variances / np.tanh(0.5 / self.memories)))


class _Windows(NamedTuple):
    """Runs of three blocks of one size."""

    size: int  # of a block, in samples
    firsts: Array  # the first sample of each window, with the shape (windows,)
    squares: Array  # of the second differences, scaled so that independent noise gives its variance


class _Scale(NamedTuple):
    """What the blocks of one size show."""

    variance: float  # that of independent noise which would give the same second differences
    windows: int  # how many gave it
    is_noise: bool  # whether their differences look like one normal distribution
    is_everywhere: bool = True  # and not only where the fitted current is flattest


def noise_of_each(recordings: Sequence[Recording], fitted: Sequence[Array]) -> list[Noise]:
    """The noise of each recording, given the current that was fitted to each.

    Short sweeps tell too little alone, so those with one sampling interval share a noise.
    """
    groups: dict[tuple[float, int | None], list[int]] = {}
    for i, recording in enumerate(recordings):
        is_short = recording.times[-1] - recording.times[0] < _SHORT_SWEEP
        key = sampling_interval(recording), None if is_short else i  # a long one is its own group
        groups.setdefault(key, []).append(i)
    found: dict[int, Noise] = {}
    for (interval, _), group in groups.items():
        all_fitted = _joined([fitted[i] for i in group])
        residuals = _joined([recordings[i].current for i in group]) - all_fitted
        seams = np.cumsum([len(fitted[i]) for i in group[:-1]], dtype=int)
        found |= dict.fromkeys(group, measure_noise(all_fitted, residuals, interval, seams))
    return [found[i] for i in range(len(recordings))]


def measure_noise(
    fitted: Array, residuals: Array, interval: float, seams: Array = _NO_SEAMS
) -> Noise:
    """The noise in the residuals of a fitted current. Both are in nA, with the shape (samples,).

    The samples lie ``interval`` ms apart, and a new sweep starts at each index in ``seams``.
    """
    windows = _second_differences(residuals, seams, _LONGEST_BLOCK / interval)
    scales = list(_scales(fitted, windows))
    if not scales:
        return Noise(float(np.mean(residuals**2)))
    last_block = 2 ** (len(scales) - 1) * interval  # ms
    if not scales[-1].is_noise and last_block < _TOO_SHORT_FOR_ERROR:
        windows = _second_differences(residuals, seams, _LONGEST_UNEVEN_BLOCK / interval)
        scales = list(_uneven_scales(windows))
    usable = [scale for scale in scales if scale.is_noise]
    variances = np.array([scale.variance for scale in usable])
    if len(usable) < _FEWEST_SCALES or not variances.all():
        return Noise(scales[0].variance)
    errors = _SAMPLING_ERROR / np.sqrt([scale.windows for scale in usable])

    # Hum averages away in longer blocks, where no memory does. So those cap the shorter ones.
    highest = variances * (1 + _CEILING_ERRORS * errors)
    ceilings = np.minimum.accumulate(highest[::-1])[::-1]
    has_error = not all(scale.is_noise and scale.is_everywhere for scale in scales)
    return _fit_memories(np.minimum(variances, ceilings), np.hypot(errors, _MISFIT), has_error)


def noise_level(recording: Recording, fitted: Array) -> float:
    """The standard deviation in nA of a recording's noise, with any hum.

    It comes from second differences of single residuals that lie a short lag apart.
    """
    residuals = recording.current - fitted
    interval = sampling_interval(recording)
    lag = max(min(round(_LAG / interval), len(fitted) // _FEWEST_LAGS), 1)  # in samples
    if len(fitted) < 2 * lag + _FEWEST_WINDOWS:
        return float(residuals.std())
    differences = residuals[: -2 * lag] - 2 * residuals[lag:-lag] + residuals[2 * lag :]
    squares = differences**2 / _VARIANCE_OF_DIFFERENCE
    scale = _normal_variance(squares)
    if not scale.is_noise:
        moved = np.abs(fitted[lag:] - fitted[:-lag])
        return math.sqrt(_where_flattest(squares, moved[:-lag] + moved[lag:]).variance)
    # Second differences miss the part of the noise that is slower than their lag. With the
    # correlation r at that lag, they show the share (6 - 8r + 2r²) / 6 of a variance.
    noise = measure_noise(fitted, residuals, interval)
    r = np.exp(-lag / noise.memories)
    missed = np.sum(noise.variances * (4 * r - r**2) / 3)
    return math.sqrt(scale.variance + missed)


def _joined(arrays: list[Array]) -> Array:
    """The arrays end to end. A single one is not copied."""
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def _scales(fitted: Array, windows: Iterable[_Windows]) -> Iterator[_Scale]:
    """What each size of block shows, up to and including the first that is not only noise."""
    for size, firsts, squares in windows:
        scale = _normal_variance(squares)
        if not scale.is_noise:
            edges = firsts + size * np.arange(4)[:, None]  # of the three blocks of each window
            at_edges = fitted.take(edges, mode="clip")
            scale = _where_flattest(squares, np.abs(np.diff(at_edges, axis=0)).sum(axis=0))
        yield scale
        if not scale.is_noise:
            return


def _uneven_scales(windows: Iterable[_Windows]) -> Iterator[_Scale]:
    """What each size of block shows of noise whose level changes, from a trimmed mean square."""
    for each in windows:
        count = len(each.squares)
        smallest = np.sort(each.squares)[: round(_KEPT * count)]
        yield _Scale(smallest.mean() / _KEPT_VARIANCE, count, is_noise=True, is_everywhere=False)


def _second_differences(residuals: Array, seams: Array, longest: float) -> Iterator[_Windows]:
    """The windows for blocks of 1, 2, 4, ... samples, up to the ``longest`` size."""
    sums = residuals  # over each block
    size = 1
    while size <= max(longest, _ALWAYS_TRIED):
        count = len(sums) - 2  # of the windows that there are
        if count < _FEWEST_WINDOWS:
            return
        stride = math.ceil(count / _MOST_WINDOWS)
        differences = sums[:-2:stride] - 2 * sums[1:-1:stride] + sums[2::stride]
        firsts = size * np.arange(0, count, stride)
        if len(seams):
            # Smooth noise jumps at a seam. Once most windows span one, it is part of the noise.
            is_whole = seams.searchsorted(firsts, "right") == seams.searchsorted(firsts + 3 * size)
            if is_whole.sum() >= max(len(firsts) / 2, _FEWEST_WINDOWS):
                firsts = firsts[is_whole]
                differences = differences[is_whole]
        yield _Windows(size, firsts, differences**2 / (_VARIANCE_OF_DIFFERENCE * size))
        sums = sums[:-1:2] + sums[1::2]
        size *= 2


def _where_flattest(squares: Array, moved: Array) -> _Scale:
    """What those windows show in which the fitted current has ``moved`` least."""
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
    allowed = 1 + _HEAVY_TAILS + _TAILS_BY_CHANCE / math.sqrt(count)
    has_heavy_tails = variance > from_median * allowed
    return _Scale(variance, count, is_noise=not (has_outliers or has_heavy_tails))


def _fit_memories(variances: Array, errors: Array, has_error: bool) -> Noise:
    """The noise with the shortest memories that explains the variance at each size of block.

    ``variances`` and their relative ``errors`` have the shape (sizes,). We fit them as a sum of
    what each memory gives, with weights that are not negative. Ever longer memories are allowed,
    but each must lower the misfit by more than its cost.

    If the model's error has shown, some of it is in the largest blocks. It then gets a term of
    its own, which is no part of the noise.
    """
    sizes = 2.0 ** np.arange(len(variances))
    memories, of_memories = _expected_variances(len(sizes))
    of_error = (sizes / sizes[-1]) ** _ERROR_GROWTH if has_error else np.zeros(len(sizes))
    of_independent = np.ones(len(sizes))
    first = _end_of_steep_rise(variances)
    is_filtered = first > 0
    if is_filtered:  # the smaller blocks rule out independent noise, and much shorter memories
        of_independent[:] = 0
        is_possible = memories >= _SHORTEST_AFTER_RISE * sizes[first]
        memories = memories[is_possible]
        of_memories = of_memories[:, is_possible]

    # Each row is divided by its error, so that the squared misfit is a chi-squared.
    terms = np.c_[of_error, of_independent, of_memories]
    design = (terms / (variances * errors)[:, None])[first:]
    target = 1 / errors[first:]

    (_, independent), misfit = _nonnegative_fit(design[:, :_TERMS_WITHOUT_MEMORY], target)
    best = Noise(float(independent))
    best_score = math.inf if is_filtered else misfit**2
    longest = sizes[-1] / 2 if has_error else sizes[-1]
    for count in range(1, np.count_nonzero(memories <= longest) + 1):
        cost = _COST_OF_MEMORY + _COST_OF_DOUBLING * count / _MEMORIES_PER_OCTAVE
        if cost >= best_score:
            break
        weights, misfit = _nonnegative_fit(design[:, : _TERMS_WITHOUT_MEMORY + count], target)
        score = cost + misfit**2
        if score < best_score:
            (_, independent), correlated = np.split(weights, [_TERMS_WITHOUT_MEMORY])
            used = np.flatnonzero(correlated)
            best = Noise(independent, correlated[used], memories[used])
            best_score = score
    return best


def _end_of_steep_rise(variances: Array) -> int:
    """The index of the size at which the variance last stops rising steeply, or 0 if it never does.

    An amplifier's filter gives such a rise. No memory can, so the fit starts where it has ended.
    """
    is_steep = variances[1:] > _STEEPEST_RISE * variances[:-1]
    ends = np.flatnonzero(is_steep[:-1] & ~is_steep[1:]) + 1
    return int(ends[-1]) if len(ends) else 0


def _nonnegative_fit(design: Array, target: Array) -> tuple[Array, float]:
    """Non-negative least squares: the weights of the columns, and the norm of the misfit.

    The shapes are (sizes, terms) for ``design``, (sizes,) for ``target``, and (terms,) for weights.
    """
    # Solvers have absolute tolerances, and the variances may be as small as rounding.
    norms = np.linalg.norm(design, axis=0)
    norms[norms == 0] = 1.0
    design = design / norms
    if design.shape[1] > _TERMS_WITHOUT_MEMORY:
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
            weights = np.where(np.arange(len(alone)) == alone.argmax(), alone, 0.0)
    return weights / norms, float(np.linalg.norm(design @ weights - target))


@cache
def _expected_variances(sizes: int) -> tuple[Array, Array]:
    """The memories to try, and the `_Scale.variance` that noise of variance 1 with each gives.

    The shapes are (memories,) and (sizes, memories). The shortest memory is half a sample.
    """
    memories = 2 ** np.arange(-1, sizes, 1 / _MEMORIES_PER_OCTAVE)
    size = 2.0 ** np.arange(sizes)[:, None]
    own, reach = block_sums(size, memories)
    # The covariances of a block's sum with that of the next block, and with that of the one after.
    with_next = np.exp(-1 / memories) * reach**2
    with_second = with_next * np.exp(-size / memories)
    of_difference = 6 * own - 8 * with_next + 2 * with_second  # the variance of a - 2b + c
    return memories, of_difference / (_VARIANCE_OF_DIFFERENCE * size)


def block_sums(size: Array, memory: Array | float) -> tuple[Array, Array]:
    """The variance of a block's sum, and the sum's covariance with the block's last sample.

    The noise is autoregressive with a variance of 1, so samples that lie k apart have the
    covariance r^k, where r = exp(-1 / memory). Both results are sums of such geometric series.
    ``size`` and ``memory`` are in samples, and broadcast against each other.
    """
    decay = -np.expm1(-1 / np.asarray(memory))  # 1 - r
    reach = -np.expm1(-size / memory) / decay  # 1 + r + ... + r^(size - 1)
    variance = (size * (2 - decay) - 2 * (1 - decay) * reach) / decay
    return variance, reach
