"""Share a chapter's independent jobs among the processor's cores."""

import loky


def on_all_cores(function, items):
    """A list of `function(item)` for each item."""
    workers = min(loky.cpu_count(), len(items))
    if workers == 1:  # a new process would only spend seconds on its imports
        return [function(item) for item in items]
    with loky.ProcessPoolExecutor(workers) as pool:
        return list(pool.map(function, items))
