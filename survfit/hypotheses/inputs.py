"""Read what the tests are given: samples, planned designs, and the laws of an alternative."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from survfit.censoring import Progressive, Response, Scheme, ScipyLaws
from survfit.censoring.responses.columns import number_rows
from survfit.exceptions import DataError
from survfit.families import FAMILIES
from survfit.formula import select_rows, split_samples
from survfit.utils.options import listing, whole
from survfit.utils.types import Array

#: Groups in a log-rank test.
MAX_GROUPS = 200
#: The one family that is not in `FAMILIES`, since its likelihood is not regular.
SHIFTED = "two_parameter_exponential"


def family_label(family: str) -> str:
    """Name a family for a summary."""
    return "Two-parameter exponential" if family == SHIFTED else FAMILIES[family].label


def is_positive(family: str) -> bool:
    """Whether the family's lifetimes start at 0."""
    return family != SHIFTED and FAMILIES[family].log_time


@contextmanager
def blame(opening: str) -> Iterator[None]:
    """Open the message of any `DataError` with the sample that it is about."""
    try:
        yield
    except DataError as error:
        raise DataError(f"{opening} {error}") from None


def _labelled(items: Sequence[Any]) -> dict[Hashable, Any]:
    named = len(items) == 1 and isinstance(items[0], Mapping)
    return dict(items[0] if named else enumerate(items, start=1))


def _is_nested(items: Any) -> bool:
    return isinstance(items, list | tuple) and len(items) > 0 and all(map(_is_sample, items))


def _is_sample(item: Any) -> bool:
    return isinstance(item, Response | list | tuple) or np.ndim(item) > 0


def _check_groups(most: int | None, strata: int, codes: list[Array]) -> None:
    """Refuse at once the groups of an ID, or far more groups than a test takes."""
    rows, codes = len(codes[0]), codes[: len(codes) - strata]
    count = number_rows(codes, rows).max() + 1
    if count > MAX_GROUPS and (count > 0.9 * rows or (most is not None and count > most)):
        limit = "" if most is None else f", and the test takes at most {most:,}"
        raise DataError(
            f"The formula makes {count:,} groups of {rows:,} rows{limit}. Its right side must name "
            "the groups, and not an ID or a measurement."
        )


def read_samples(
    samples: Sequence[Any], data: Any = None, most: int | None = None, strata: int = 0
) -> dict[Hashable, Response]:
    """Return labelled responses, with no missing value, from samples or from a formula.

    Samples given one by one are labelled 1, 2, ...; a dict of them keeps its labels. The test
    takes at `most` so many groups, and the formula's last `strata` variables make none.
    """
    if len(samples) in (1, 2) and isinstance(samples[0], str):
        check = partial(_check_groups, most, strata)
        return split_samples(samples[0], samples[1] if samples[1:] else data, check=check)
    if data is not None:
        raise DataError('data= goes with a formula, as in test("time ~ group", data=frame).')
    responses: dict[Hashable, Response] = {}
    for label, sample in _labelled(samples).items():
        with blame(f"Sample {label!r}:"):
            if _is_nested(sample):
                raise DataError(
                    "This list holds sequences, not times. Give samples one by one, as in "
                    "test(*samples), and times with their events as Surv(time, event)."
                )
            responses[label] = select_rows(None, None, sample).response
    return responses


def check_units(responses: Mapping[Hashable, Response]) -> None:
    """Refuse samples whose timedeltas can't be compared as they were counted."""
    units = sorted({each.unit for each in responses.values() if each.unit})
    if len(units) > 1:
        raise DataError(
            f"The samples count time in different units: {listing(units)}. Give all the same unit=."
        )


class SampleLayout(NamedTuple):
    """Samples whose censoring is to be copied."""

    responses: dict[Hashable, Response]
    #: False if some times are placeholders, from which nothing may be estimated.
    observed: bool


def read_layout(design: Sequence[Any], data: Any = None, *, single: bool = False) -> SampleLayout:
    """Read a size, a `Scheme` or a response for each sample, or a formula with its data.

    They come one by one, or in a list or a dict. Where a `single` sample may be all, a lone
    sequence of numbers could be sizes or times, so a list is refused and an array holds times.
    """
    listed = (list, tuple) if single else (list, tuple, np.ndarray)
    if len(design) == 1 and isinstance(design[0], listed):
        design = list(design[0])
        if single and len(design) > 1 and all(map(np.isscalar, design)):
            raise DataError(
                "A list of numbers could be sample sizes, removals or times. Give sizes one by "
                "one, removals as a Scheme, and times as Surv(times)."
            )
    if design and isinstance(design[0], str):
        return SampleLayout(read_samples(design, data), True)
    given, observed = _labelled(design), True
    for label, each in given.items():
        if isinstance(each, float) and 0 < each < 1:
            raise DataError(f"{each:g} is no sample size. Give a level by name: alpha={each:g}.")
        if hasattr(each, "ppf"):
            raise DataError("A distribution is no design. Give it by name, with dist=.")
        if np.isscalar(each):
            each = Scheme.complete(whole(f"The size of sample {label!r}", each))
        if isinstance(each, Scheme):
            given[label], observed = Progressive(np.arange(1.0, each.m + 1), each.removals), False
    return SampleLayout(read_samples([given], data), observed)


def read_laws(
    dist: Any, labels: Sequence[Hashable], family: str, log_time: bool
) -> list[ScipyLaws]:
    """Read one frozen scipy law of the times for all samples, or a list or dict of one each."""
    dists = dist if isinstance(dist, list | tuple | Mapping) else [dist] * len(labels)
    if isinstance(dists, Mapping) and set(dists) == set(labels):
        dists = [dists[label] for label in labels]
    if isinstance(dists, Mapping) or len(dists) != len(labels):
        raise DataError(
            f"dist must be one frozen scipy distribution, a list of {len(labels)}, or a dict with "
            f"the labels {listing(labels)}."
        )
    laws = [ScipyLaws(each, log_time) for each in dists]
    for label, each in zip(labels, dists, strict=True):
        if is_positive(family) and each.cdf(0) > 0:
            raise DataError(
                f"The {family_label(family)} family needs positive times, but the dist of sample "
                f"{label!r} allows negative ones. Give the law of the times, not of their logs."
            )
    return laws


def no_null_law() -> DataError:
    """Return the error for a bootstrap's cutoff that is asked for without data or a law."""
    return DataError(
        "The null law of this statistic depends on the unknown parameters. Give a null "
        "distribution, as in dist=scipy.stats.gamma(2), or give the samples themselves."
    )
