"""What the options or the data can wrap a family in, and which of those go together."""

from typing import Any

from survfit.exceptions import DataError
from survfit.likelihood.model import Model
from survfit.models.batches.model import RandomBatch
from survfit.models.exposure.model import CumulativeExposure
from survfit.models.location_scale.model import LocationScale
from survfit.models.numerical.scipy_laws import model_of
from survfit.models.threshold.model import Threshold

#: From the innermost out, by the key under which each one's `learnt()` keeps its own keywords.
EXTENSIONS: dict[str, Any] = {
    "threshold": Threshold,
    "exposure": CumulativeExposure,
    "batch": RandomBatch,
}
_ASKED = {
    "threshold": "threshold=True",
    "exposure": "Surv(..., id=)",
    "batch": "a (1 | batch) term",
}


def extended(family: Any, **learnt: Any) -> Model:
    """Return a family's model, wrapped in the extensions among `learnt`."""
    asked = {name: learnt.pop(name) for name in EXTENSIONS if name in learnt}
    model = family if isinstance(family, Model) else model_of(family, **learnt)
    words = " and ".join(_ASKED[name] for name in asked)
    if asked and not isinstance(model, LocationScale):
        raise DataError(
            f'{words} needs one of survfit\'s own families, such as "weibull", and not '
            f"scipy's {model.name}."
        )
    if "threshold" in asked and len(asked) > 1:
        raise DataError(
            f"{words} can't be used together: a threshold is the same time for every unit, "
            "whatever its stress or batch does to the rest of its life."
        )
    for name, keywords in asked.items():
        model = EXTENSIONS[name](model, **keywords)
    return model
