"""The method of Shuttleworth et al. (2024, doi:10.1007/s11538-023-01224-6), for any model.

A *design* is what the experimenter sets, such as a voltage protocol. A model is always somewhat
wrong, so its best parameters depend on the design that it was fitted to. The method uses that:

1. Fit the model once to the data of each design. Each fit is a *member* of the *ensemble*.
2. Let every member predict a new design.
3. Take the range of those predictions as their uncertainty. That range is the *spread*.

Read `training` for step 1, `ensemble` for step 2, and `bands` for step 3. `member` says what the
method needs of a model, and `band` is the result that a user gets.

The other modules are our additions. The spread can be far too narrow, so `centre` and `calibration`
make a *band*: two curves that aim to hold a stated share of new data. `charge` makes an interval
for the integral of those data. `repeats` and `disagreement` ask whether the members differ at all,
and `ranking` compares models.
"""

from .band import Band
from .ensemble import Ensemble
from .member import Data, Member, Setting, as_data
from .ranking import rank_models
from .training import train

__all__ = ["Band", "Data", "Ensemble", "Member", "Setting", "as_data", "rank_models", "train"]
