"""A Sphinx extension: run two chapters at a time, where the system can fork.

Each chapter gets half of the cores. That wastes less than one chapter on all of them,
since much of a chapter's time goes into importing and drawing, on one core.
"""

import gc
import os

import loky
import sphinx.builders
from sphinx.application import Sphinx
from sphinx.errors import SphinxParallelError
from sphinx.util import logging

# The first page compiles the kernels while the next few, which need none, run beside it.
# The tables then fill the cache, beside the slowest of the pages that do not read it.
_FIRST = """methods motivation performance provenance command_line appendix_models
    appendix_checks appendix_tables noise_and_discrepancy drug imperfect_clamp real_cell
    next_experiment model_choice heart_cell appendix_calibration rundown index
    your_own_data calibrated_band case_1 beyond_ion_channels case_2 your_own_model""".split()


def _arrange(app: Sphinx, _, pages: list[str]) -> None:
    rank = {f"book/{name}": i for i, name in enumerate(_FIRST)}
    pages.sort(key=lambda page: rank.get(page, len(rank)))
    pages[2:] = reversed(pages[2:])  # Sphinx takes the waiting pages from the end
    app.parallel = min(loky.cpu_count(), 2)
    # Those for MathJax, LaTeX and numbering keep nothing from a page, but do not say so.
    for extension in app.extensions.values():
        if extension.parallel_read_safe is None:
            extension.parallel_read_safe = True
    # Sphinx would deal the pages out ten at a time, and leave one process idle.
    sphinx.builders.make_chunks = lambda pages, _: [[page] for page in pages]
    os.environ.setdefault("LOKY_MAX_CPU_COUNT", str(max(loky.cpu_count() // 2, 1)))
    # Idle BLAS threads spin, on the core that the other chapter needs.
    for library in "OMP", "OPENBLAS", "MKL":
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    # glibc would hand each large array back to the system, and fetch new pages for the next.
    os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", str(32 * 2**20))
    os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", str(256 * 2**20))


def _write_in_turn(app: Sphinx, _) -> None:
    app.parallel = 1
    # Loading a page sets off the garbage collector. This lets it skip the objects made so far.
    gc.freeze()


def _show_cause(_: Sphinx, error: Exception | None) -> None:
    """Otherwise a failed cell would give only its chapter's name."""
    if isinstance(error, SphinxParallelError):
        logging.getLogger(__name__).error(error.traceback)


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("env-before-read-docs", _arrange)
    app.connect("env-updated", _write_in_turn)
    app.connect("build-finished", _show_cause)
    return {"parallel_read_safe": True}
