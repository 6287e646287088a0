"""What a plain family adds to the regular theory: the exact limits of an exponential life."""

from collections.abc import Mapping
from typing import cast

from survfit.inference.base import Inference
from survfit.inference.limits import REGULAR, Method
from survfit.models.location_scale.exact import exact, one_scale
from survfit.models.location_scale.model import LocationScale


class FamilyInference(Inference, model=LocationScale):
    @property
    def complete_method(self) -> str:  # type: ignore[override]
        return "adjusted" if self.fit.model.pivotal else "empirical"

    @property
    def methods(self) -> Mapping[str, Method]:
        return REGULAR | {"exact": Method(exact, 0, 0)}

    def obstacle(self, method: str) -> str:
        fit, reason = self.fit, super().obstacle(method)
        if reason or method != "exact":
            return reason
        known = cast(LocationScale, fit.model).known_shape(fit.likelihood)
        if known and fit.plan.stops_at_failures and one_scale(fit.likelihood):
            return ""
        return "exists only for one exponential sample that is complete, Type-II or progressive"
