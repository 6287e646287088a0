"""The size of `goodness_of_fit`, on the small designs of the suite of identities."""

import sys
from pathlib import Path

from error_rates import Size
from sklearn.base import clone

import survfit as sf

sys.path.append(str(Path(__file__).parents[2]))
from tests.identities.cases import CASES


def design(name: str, samples: int) -> Size:
    case = CASES[name]

    def pvalues(rng):
        # The suite counts some rows twice, which is no sample from the model.
        model = clone(case.estimator).fit(case.lives(rng, case.size).assign(n=1))
        if model.n_events_ <= len(model.params_):
            raise sf.NoMaximumError("It can't be tested, and counts as having no fit.")
        return {"default": model.goodness_of_fit().pvalue}

    return Size(f"Test of fit, {case.size} units: {name}", pvalues, samples)


QUICK = ["Weibull", "Weibull, five parameters", "Weibull, inspected", "Weibull, right truncation"]
QUICK += ["Birnbaum-Saunders", "competing modes", "limited failure", "threshold", "joint Weibull"]
DESIGNS = [design(name, 4_000) for name in QUICK]
DESIGNS += [design(name, 2_000) for name in ("stepped stress", "mixture", "batches")]
