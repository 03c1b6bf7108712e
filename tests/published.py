"""The tables of Shuttleworth et al., and when one of our numbers agrees with them."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

NAMES = ["case1_parameters", "case1_band", "case2_parameters", "case2_band"]


def table(name: str) -> pd.DataFrame:
    return pd.read_csv(Path(__file__).parents[1] / "book/published" / f"{name}.csv")


def compare(ours: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """A row for each published number that we have computed."""
    parts = []
    for name in NAMES:
        theirs = table(name)
        keys = list(theirs.columns[:-2])
        both = theirs.merge(ours[name], on=keys, suffixes=("", "_ours"), validate="1:1")
        labels = both[keys].astype(str).agg(", ".join, axis=1)
        columns = {"published": both["mean"], "published sd": both["sd"], "ours": both["mean_ours"]}
        parts.append(pd.DataFrame({"table": name, "entry": labels} | columns))
    rows = pd.concat(parts, ignore_index=True)
    second_digit = 10.0 ** (np.floor(np.log10(rows["published"])) - 1)
    allowed = second_digit / 2 + 0.01 * rows["published"] + 2 * rows["published sd"]
    rows["distance"] = (rows["ours"] - rows["published"]) / allowed
    return rows.assign(agrees=rows["distance"].abs() <= 1)
