"""What is predicted from a two-parameter exponential, for one law or for many draws of it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from survfit.utils.types import Array

#: The range of each quantity, where it isn't the whole line.
RANGES = {"scale": (0.0, np.inf), "survival": (0.0, 1.0), "hazard": (0.0, np.inf)}
_MEDIAN = np.log(2)


@dataclass(frozen=True)
class Draws:
    """Laws whose location is ``origin - lead * scale``, a form that allows an infinite scale."""

    origin: float
    lead: Any
    scale: Any
    #: For the life of a future unit: its cumulative hazard at failure, under each law.
    future: Any = _MEDIAN

    def _in_scales(self, span: Any) -> Array:
        """Divide by the scale, which may be 0 or infinite."""
        return np.where(np.isinf(span) | (span == 0), span, span / self.scale)

    def _spent(self, t: Array, age: Any) -> Array:
        """Return the cumulative hazard from an age to t."""
        since_age = self._in_scales(np.where(t > age, t - age, 0.0))
        return np.fmin(np.maximum(self.lead + self._in_scales(t - self.origin), 0.0), since_age)

    @np.errstate(all="ignore")
    def value(self, kind: str, given: dict[str, Array]) -> Array:
        """Return a parameter or a prediction. `given` holds the columns of its grid."""
        age = given.get("age", -np.inf)
        if kind == "scale":
            return np.asarray(self.scale)
        if kind == "survival":
            return np.exp(-self._spent(np.maximum(given["t"], age), age))
        if kind == "hazard":
            started = self.lead + self._in_scales(given["t"] - self.origin) >= 0
            return np.where(started & (given["t"] >= age), 1 / self.scale, 0.0)
        if kind == "quantile":
            added = -np.log1p(-given["p"])
        elif "until" in given:
            added = -np.expm1(-self._spent(given["until"], age))
        else:
            added = {"location": 0.0, "mean": 1.0, "life": self.future}[kind]
        steps = added - self.lead
        unconditional = self.origin + np.where(steps == 0, 0.0, steps * self.scale)
        life = np.fmax(unconditional, age + added * self.scale)
        return np.where(added > 0, life, given["until"]) if "until" in given else life
