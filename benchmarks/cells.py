"""The sine-wave and action-potential recordings of Kemp et al. (2021), read in place."""

import sys
from pathlib import Path

import ionmodels as im


def kemp_recordings(kemp: Path, beattie: Path, pattern: str = "*") -> list[im.Recording]:
    """The action potentials are the waveform of Beattie et al. (2018), so it needs both folders."""
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    from kemp import protocols, read

    played = protocols(kemp, beattie)
    return [
        read(path, played[stem])
        for stem in ("SW/sine-wave", "AP/complex-AP")
        for path in sorted((kemp / "data" / stem).parent.glob(f"{pattern}.csv"))
    ]
