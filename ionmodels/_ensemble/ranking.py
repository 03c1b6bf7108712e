"""Choose between models by how well they carry over between protocols."""

from collections.abc import Sequence

import numpy as np

from .._base import DataFrame, checks, frame
from .._base.files import distinct
from .ensemble import Ensemble


def rank_models(ensembles: Sequence[Ensemble]) -> DataFrame:
    """Rank ensembles of different models that were trained on the same recordings.

    Returns
    -------
    DataFrame
        A row for each model, in rising order of ``cross_rmse``: the mean RMSE of a member
        on another member's recordings. ``width`` is the mean width of the band on the
        training protocols. Both are in nA, as is ``training_rmse``. ``parameters`` counts
        the free parameters, and ``unidentified`` the members with an unidentified one.
    """
    if not ensembles:
        raise ValueError("there must be at least one ensemble to rank")
    for ensemble in ensembles:
        checks.instance("each item", ensemble, Ensemble)
        if not _same_training(ensemble, ensembles[0]):
            raise ValueError("the ensembles must be trained on the same recordings, in one order")
    index = distinct(ensemble.model.name for ensemble in ensembles)
    table = frame([_scores(ensemble) for ensemble in ensembles], list(index)).rename_axis("model")
    return table.sort_values(["cross_rmse", "width"], kind="stable")


def mean_spread(ensemble: Ensemble) -> float:
    """The band's mean width on the training protocols."""
    currents = ([fit.predict(r) for fit in ensemble.fits] for r in ensemble.recordings)
    return float(np.mean([np.ptp(each, axis=0).mean() for each in currents]))


def _scores(ensemble: Ensemble) -> dict[str, float]:
    fits = ensemble.fits
    owner = np.repeat(np.arange(len(fits)), [len(member.recordings) for member in fits])
    held_out = owner != np.arange(len(fits))[:, None]
    return {
        "cross_rmse": ensemble.cross_validate().to_numpy()[held_out].mean(),
        "width": mean_spread(ensemble),
        "training_rmse": float(np.mean([member.rmse for member in fits])),
        "parameters": len(fits[0].standard_errors),
        "unidentified": sum(bool(member.unidentified) for member in fits),
    }


def _same_training(one: Ensemble, other: Ensemble) -> bool:
    sizes = [[len(member.recordings) for member in ensemble.fits] for ensemble in (one, other)]
    return sizes[0] == sizes[1] and all(
        a.protocol == b.protocol and np.array_equal(a.current, b.current)
        for a, b in zip(one.recordings, other.recordings, strict=True)
    )
