"""One mode of a fit of competing modes, as an estimator."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, cast

import pandas as pd

from survfit.diagnostics.goodness import Replicates
from survfit.estimators.base import Estimator
from survfit.estimators.life_model import AFT
from survfit.estimators.likelihood import coefficients
from survfit.estimators.summary import Description
from survfit.exceptions import DataError
from survfit.formula.parse import split
from survfit.inference.base import Inference
from survfit.inference.estimand import Estimand
from survfit.inference.options import IntervalOptions, Limits
from survfit.models.modes.inference import ModesInference
from survfit.models.modes.model import Modes
from survfit.utils.types import Array

_PREDICTIONS = ("predict", "distribution", "forecast", "hazard_ratio", "replacement_age")


def _unprefixed(values: Mapping[str, Any], label: Hashable, names: list[str]) -> dict[str, Any]:
    return {name: values[f"{label}:{name}"] for name in names if f"{label}:{name}" in values}


def own_regression(inference: ModesInference, j: int) -> AFT:
    """Return a mode's regression, given the inference of a fit whose modes separate."""
    fit, whole = inference.mode_fit(j), inference.fit.source.options
    label, family = cast(Modes, inference.fit.model).labels[j], whole["family"]
    formula = (whole.get("formulas") or {}).get(label, whole["formula"])
    names = [*fit.coordinates.names, *(each.name for each in fit.model.textbook)]
    estimator = AFT(
        # The left side counts the failures of every mode, so it isn't this one's response.
        formula and f"~ {split(formula)[1].strip()}",
        family[label] if isinstance(family, Mapping) else family,
        scale_formula=whole["scale_formula"] if any(fit.designs[1:]) else None,
        fixed=_unprefixed(whole["fixed"] or {}, label, names) or None,
        **{name: whole[name] for name in ("cov_type", "cluster", "penalty", "missing", "context")},
    )
    source = replace(fit.source, options=estimator._options(), response="Surv", coded_one_two=False)
    facts = {"Mode": f"{label}; failures of other modes are right-censored"}
    # A unit that failed by another mode is censored for this one, but is no longer in service.
    extras = {"facts": facts, "in_service": inference.fit.sample.survived}
    own = replace(fit, source=source, extras=extras)
    # Always the same fit, so that a system which names the mode twice knows it for one.
    return estimator._with(inference.fit.memo.setdefault(f"mode {j}", own))


class ModeOfSystem(Estimator):
    """A mode that has no likelihood of its own. Its limits come from that of the whole system."""

    def __init__(self, system: Any, mode: Hashable) -> None:
        self.system, self.mode, self._fitted = system._with(system._fitted), mode, system._fitted

    def __repr__(self) -> str:
        return f"{self.system!r}.modes_[{self.mode!r}]"

    def __reduce_ex__(self, protocol: Any) -> Any:
        return type(self), (self.system, self.mode)

    def __getattr__(self, name: str) -> Any:
        if name.startswith(_PREDICTIONS):
            return partial(getattr(self.system, name), modes=[self.mode])
        if not name.startswith("_") and name in dir(type(self.system)):
            raise AttributeError(
                f"Mode {self.mode!r} was fitted together with the others, so it has no {name} of "
                "its own. Use that of the CompetingModes."
            )
        return super().__getattr__(name)

    def _restore(self, state: dict[str, Any]) -> Any:
        return self.system._restore(state)

    @property
    def _place(self) -> int:
        return self.system._modes.labels.index(self.mode)

    @property
    def _span(self) -> slice:
        return self.system._modes.spans[self._place]

    def _replicates(self) -> Replicates:
        raise DataError(
            f"Mode {self.mode!r} was fitted together with the others, so it has no test of fit of "
            "its own. Use that of the CompetingModes, which judges the system's life."
        )

    def _own(self, values: pd.Series) -> pd.Series:
        model, j = self.system._modes, self._place
        names = self._fitted.coordinates.restrict(model.spans[j], f"{self.mode}:").names
        names += [each.name for each in model.parts[j].textbook]
        return pd.Series(_unprefixed(values, self.mode, names), dtype=float)

    @property
    def params_(self) -> pd.Series:
        """The coefficients, then the spread and shape."""
        return self._own(self.system.params_)

    @property
    def textbook_params_(self) -> pd.Series:
        """The estimates in the family's usual terms, as far as they are free of covariates."""
        return self._own(self.system.textbook_params_)

    def _textbook_errors(self) -> pd.Series:
        return self._own(self.system._textbook_errors())

    @property
    def cov_(self) -> pd.DataFrame:
        """The covariance of `params_`."""
        names = self.params_.index
        full = [f"{self.mode}:{name}" for name in names]
        return pd.DataFrame(self.system.cov_.loc[full, full].to_numpy(), names, names)

    @property
    def coef_(self) -> Array:
        """The location's coefficients but the intercept."""
        own = coefficients(self._fitted, self._span.start)
        return own.drop("Intercept", errors="ignore").to_numpy()

    @property
    def intercept_(self) -> float:
        """The intercept, or 0 if there is none."""
        return float(self.system.intercept_[self._place])

    @property
    def n_events_(self) -> float:
        """The number of failures that are known to be of this mode."""
        return float(self.system._modes.failures(self._fitted.objective)[self._place])

    @property
    def loglik_(self) -> float:
        """The log-likelihood of the whole system."""
        return self.system.loglik_

    @property
    def _n_parameters(self) -> int:
        return self.system._n_parameters

    def _estimand(self, names: list[str], test: bool) -> Estimand:
        return self.system._estimand([f"{self.mode}:{name}" for name in names], test)

    def _uncertainty(self, method: str = "auto") -> tuple[Inference, Array]:
        return self.system._uncertainty(method)

    def _limits(self, names: list[str], request: IntervalOptions, test: bool) -> Limits:
        return self.system._limits([f"{self.mode}:{name}" for name in names], request, test)

    def _describe(self) -> Description:
        whole = self.system._describe()
        note = "The modes were fitted together, so the log-likelihood is that of them all."
        return replace(whole, title=f"{whole.title}: {self.mode}", notes=[*whole.notes, note])
