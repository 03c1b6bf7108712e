"""Choose between models by how well they carry over from one design to another."""

from collections.abc import Sequence

import numpy as np

from .._base import DataFrame, checks, frame
from .._base.files import distinct
from .calibration import extremes
from .ensemble import Ensemble
from .member import AnyMember, Data


def rank_models(ensembles: Sequence[Ensemble[AnyMember]]) -> DataFrame:
    """Rank ensembles of different models that were trained on the same data.

    Returns
    -------
    DataFrame
        A row for each model, with the lowest ``cross_rmse`` first. Errors and widths are in the
        unit of the data. The columns are:

        - ``cross_rmse``: the mean RMSE of a member on the data that it was not fitted to.
        - ``width``: the mean width of the spread on the training designs.
        - ``training_rmse``: the mean RMSE of a member on its own data.
        - ``parameters``: how many parameters are free.
        - ``unidentified``: how many members leave a parameter unidentified.
    """
    if not ensembles:
        raise ValueError("there must be at least one ensemble to rank")
    for ensemble in ensembles:
        checks.instance("each item", ensemble, Ensemble)
        if not _have_same_training(ensemble, ensembles[0]):
            data = ensemble.fits[0]._words.data
            raise ValueError(f"the ensembles must be trained on the same {data}s, in one order")
    names = distinct(ensemble.model.name for ensemble in ensembles)
    table = frame(map(_scores, ensembles), names).rename_axis("model")
    return table.sort_values(["cross_rmse", "width"], kind="stable")


def mean_spread(ensemble: Ensemble[AnyMember]) -> float:
    """The mean width of the spread on the training designs."""
    edges = (extremes(ensemble.fits, data) for data in ensemble.recordings)
    return float(np.mean([np.mean(highest - lowest) for lowest, highest in edges]))


def _scores(ensemble: Ensemble[AnyMember]) -> dict[str, float]:
    members = ensemble.fits
    is_unseen = np.array(
        [[not _has_seen(member, data) for data in ensemble.recordings] for member in members]
    )
    if not is_unseen.any():  # the members are copies, which the ensemble warns of
        is_unseen[:] = True
    return {
        "cross_rmse": ensemble.cross_validate().to_numpy()[is_unseen].mean(),
        "width": mean_spread(ensemble),
        "training_rmse": float(np.mean([member.rmse for member in members])),
        "parameters": len(members[0]._free),
        "unidentified": sum(bool(member.unidentified) for member in members),
    }


def _have_same_training(one: Ensemble[AnyMember], other: Ensemble[AnyMember]) -> bool:
    if [len(fit.recordings) for fit in one.fits] != [len(fit.recordings) for fit in other.fits]:
        return False
    return all(map(_are_same, one.recordings, other.recordings))


def _has_seen(member: AnyMember, data: Data) -> bool:
    return any(_are_same(own, data) for own in member.recordings)


def _are_same(one: Data, other: Data) -> bool:
    return (
        type(one) is type(other)
        and np.array_equal(one._values, other._values)
        and one._has_design_of(other) is not False
    )
