"""Fitted models as the parts of a function of several: a system, or a strength under a stress."""

import copy
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

from sklearn.exceptions import NotFittedError

from survfit.estimators.base import Estimator
from survfit.estimators.one_mode import ModeOfSystem
from survfit.exceptions import DataError
from survfit.inference.combined import Combined

_TWINS = (
    "Two of the fits are equal, yet are taken to be of separate data. If one is a copy or a refit "
    "of the other, give the same object twice, or the limits are too narrow."
)


class Part(NamedTuple):
    """A fit as it was when it was given, so that refitting the estimator changes nothing."""

    model: Any
    conditions: Any
    #: For one mode of a fit of competing modes, its label in a list.
    modes: list[Hashable] | None = None
    name: str | None = None

    @property
    def fit(self) -> int:
        """What tells its fit from others. Estimators that are pickled together keep sharing it."""
        return id(getattr(self.model._fitted, "theta", self.model._fitted))

    @property
    def predictor(self) -> Any:
        """The estimator whose predictions are of this part's life."""
        return self.model if self.modes is None else self.model._only(self.modes)


def read_part(given: Any, what: str) -> Part:
    """Read a fitted model, or a pair of one and its covariates. `what` names it in an error."""
    model, conditions = given if isinstance(given, tuple) and len(given) == 2 else (given, None)
    if not isinstance(model, Estimator):
        hint = " Unpack a list, as in series(*parts)." if isinstance(model, list) else ""
        raise DataError(
            f"{what} must be a fitted model, or a pair of a regression and its conditions, such as "
            f'(model, {{"celsius": 40}}); got {type(model).__name__}.{hint}'
        )
    if not model.__sklearn_is_fitted__():
        raise NotFittedError(f"{what} is a {type(model).__name__} that is not fitted yet.")
    if conditions is None and (covariates := model._axis()[1]):
        raise DataError(
            f"{what} depends on {', '.join(map(repr, covariates))}. Give it with its conditions, "
            f"as in (model, {{{covariates[0]!r}: ...}})."
        )
    modes = None
    if isinstance(model, ModeOfSystem):
        model, modes = model.system, [model.mode]
    return Part(model._with(model._fitted), copy.deepcopy(conditions), modes)


def combined(parts: Sequence[Part]) -> tuple[Combined, list[int]]:
    """Return the inference of the parts' distinct fits, and the place of each part's among them."""
    units = {part.model._fitted.source.unit for part in parts} - {None}
    if len(units) > 1:
        raise DataError(
            f"The fits count time in different units: {' and '.join(sorted(units))}. Refit them "
            "in one."
        )
    models = {part.fit: part.model for part in parts}
    inferences, thetas = zip(*(model._uncertainty() for model in models.values()), strict=True)
    found = [
        (m.loglik_, *m.params_)
        for m, t in zip(models.values(), thetas, strict=True)
        if m.n_events_ and len(t)
    ]
    note = _TWINS if len(set(found)) < len(found) else ""
    return Combined(inferences, thetas, note), [[*models].index(part.fit) for part in parts]
