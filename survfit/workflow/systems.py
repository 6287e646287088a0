"""Systems of fitted parts: in series, in parallel, or k out of n."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from survfit.censoring.responses.columns import as_numbers
from survfit.censoring.stress_profile import StressProfile
from survfit.diagnostics.scene import describe_row, one_row
from survfit.estimators.grid import Grid, make_grid
from survfit.estimators.parts import Part, combined, read_part
from survfit.estimators.plotting.captions import Bands
from survfit.estimators.predictions import Predictions
from survfit.estimators.storage import FORMAT_VERSION, blank, check_version
from survfit.exceptions import DataError, held_warnings, warn
from survfit.formula.table import Table
from survfit.inference.combined import Combined
from survfit.inference.options import METHODS, IntervalOptions, Limits, gathered
from survfit.inference.predictions import estimand_of
from survfit.likelihood.distribution import Distributions
from survfit.models.systems.structure import Block, Structure, places
from survfit.plots import curves
from survfit.plots.canvas import MOST_GROUPS, axes, number
from survfit.utils.arrays import slices
from survfit.utils.options import N_RESAMPLES, is_number, listing, whole
from survfit.utils.report import Summary
from survfit.utils.types import Array, RandomState

#: The different parts of one system, and the places that they fill.
MAX_PARTS, MAX_PLACES = 20, 100
# Predictions times the square of the parts' parameters, at a time.
_CELLS = 2**14


def _renumbered(block: Block, numbers: Sequence[int]) -> Block:
    if isinstance(block, int):
        return numbers[block]
    return block[0], tuple(_renumbered(each, numbers) for each in block[1])


def _life_of(part: Part, what: str) -> tuple[Distributions, Table]:
    """Return a part's one distribution of life, and its conditions."""
    model = part.predictor
    with held_warnings():
        grid = model._grid(part.conditions, {}, None)
    if not len(grid.usable) == len(grid.index) == 1:
        found = "a missing value" if len(grid.index) == 1 else f"{len(grid.index):,} rows"
        raise DataError(f"The conditions of {what} must be one whole row, but have {found}.")
    return model._laws(grid.table), grid.table


class System(Predictions):
    """Independent parts, joined by `series`, `parallel` or `k_out_of_n`. Nothing is repaired.

    It predicts as a fitted model without covariates does. The limits allow for the error of every
    fit. A fit that is named twice stands for two parts with one set of parameters, and different
    fits are taken to be of separate data.

    The methods for limits are "combined", which adds the log-likelihoods and corrects for small
    samples; "profile", without the correction; "wald"; and "drawn", quantiles over draws of each
    fit's parameters. "auto" takes the first, or the last if a part has a threshold. If any part
    has a prior, the limits are credible ones. With only one fit, its own methods apply.

    Examples
    --------
    >>> import survfit as sf
    >>> pump = sf.WeibullAFT().fit(None, [410, 620, 750, 890, 1010, 1230])
    >>> valve = sf.LogNormalAFT().fit(None, [350, 700, 1100, 1500, 2600, 3900])
    >>> system = sf.series(pump=pump, valves=sf.parallel(valve, valve))
    >>> system
    series(pump, parallel(valves, valves))
    >>> system.predict_survival(t=400).round(2)
           t  estimate
    0  400.0      0.94
    """

    def __init__(self, block: Block, parts: Sequence[Part]) -> None:
        # One estimator for each fit, so that a pickle keeps which parts share their parameters.
        models: dict[int, Any] = {}
        self._parts = [p._replace(model=models.setdefault(p.fit, p.model)) for p in parts]
        self._block = block
        self._names = [part.name or f"part {j + 1}" for j, part in enumerate(parts)]
        self._inference, owners = combined(self._parts)
        lives, self._conditions = zip(*map(_life_of, self._parts, self._names), strict=True)
        self._lives = [*map(self._inference.embedded, lives, owners)]
        with np.errstate(all="ignore"):
            self._life = Structure.of(block, self._lives, self._inference.estimate)
        self._unit = next(filter(None, (p.model._fitted.source.unit for p in parts)), None)

    def __reduce__(self) -> Any:
        parts = [tuple(part) for part in self._parts]
        state = {"format_version": FORMAT_VERSION, "block": self._block, "parts": parts}
        return blank, ("System",), state

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_version(state["format_version"])
        System.__init__(self, state["block"], [Part(*each) for each in state["parts"]])

    def _written(self, block: Block) -> str:
        if isinstance(block, int):
            return self._names[block]
        k, members = block[0], ", ".join(map(self._written, block[1]))
        start = "series(" if k == len(block[1]) else "parallel(" if k == 1 else f"k_out_of_n({k}, "
        return f"{start}{members})"

    def __repr__(self) -> str:
        return self._written(self._block)

    def _grid(self, X: Any, at: dict[str, Any], age: Any) -> Grid:
        if X is not None:
            raise DataError(
                "A system takes no X, since each part was given with its conditions. Name what to "
                f"predict at, as in {next(iter(at), 'age')}=..."
            )
        grid = make_grid(Table(None, 1), [], at, age, self._unit)
        if self._life.distribution.positive:
            grid.refuse_negative("parts'")
        return grid

    def _laws(self, table: Table) -> Distributions:
        return self._life

    def _uncertainty(self, method: str = "auto") -> tuple[Combined, Array]:
        return self._inference, self._inference.estimate

    def _axis(self) -> tuple[str, list[Any]]:
        labels = {part.model._axis()[0] for part in self._parts}
        return labels.pop() if len(labels) == 1 else "time", []

    @np.errstate(all="ignore")
    def _quantity(
        self, kind: str, grid: Grid, request: IntervalOptions | None
    ) -> tuple[Array, Limits | None]:
        inference, count, found = self._inference, len(grid.usable), []
        values, size = np.empty(count), self._life.base.shape[1]
        step = _CELLS // size**2 if request else _CELLS
        for part in slices(count, step // 32 if kind == "mean" else step):
            rows, given = self._life.take(grid.source[part]), grid.given(part)
            estimand = estimand_of(kind, rows, given)
            values[part] = estimand.reported(inference.estimates(estimand, inference.estimate))
            if request is not None:
                found.append((part, inference.prediction_limits(kind, rows, given, request)))
        if np.isnan(values).any():
            raise DataError(f"The {kind} can't be computed so far outside the parts' data.")
        if kind == "mean" and np.isinf(values).any():
            warn("By these fits the system may never fail, or so late that its mean is infinite.")
        return values, None if request is None else gathered(count, found)

    def _blame(self, t: float, theta: Array) -> tuple[Array, Array]:
        law: Any = self._life.distribution
        with np.errstate(all="ignore"):
            found = law.importance(law.to_y(np.array([t])), self._life.eta(theta))
        return found[0][:, 0], found[1][:, 0]

    def _typical_time(self, p: float) -> float:
        """Return the time by which a share p fails; failing that, by the cautious fits."""
        law = self._life.distribution
        with np.errstate(all="ignore"):
            for theta in (self._inference.estimate, self._inference.cautious):
                eta = self._life.eta(theta)
                hazard = min(-np.log1p(-p), p * law.cumulative_hazard(np.array([np.inf]), eta)[0])
                hazard = -np.log1p(-p) if hazard > p else hazard
                time = law.to_time(law.quantile(np.array([hazard]), eta))[0]
                if np.isfinite(time):
                    break
        return float(time)

    def importance(self, t: float | None = None) -> pd.DataFrame:
        """Rank the parts by how much each limits the system, the worst first.

        Parameters
        ----------
        t : float, optional
            The time of the mission. By default the system's B10 life.

        Returns
        -------
        DataFrame
            A row a part: its ``model``, the ``places`` that it fills, its ``reliability`` at t,
            and the ``share`` of the system's failures by t that would go if it never failed. Shares
            needn't add up to 1. ``attrs["note"]`` names the part that limits the system.

        References
        ----------
        Rausand and Høyland (2004), System Reliability Theory, chapter 5: the improvement potential.

        Examples
        --------
        >>> import survfit as sf
        >>> pump = sf.ExponentialAFT().fit(None, [100.0, 300.0])
        >>> seal = sf.ExponentialAFT().fit(None, [400.0, 1200.0])
        >>> sf.series(seal=seal, pump=pump).importance(10)["share"].round(2).to_dict()
        {'pump': 0.79, 'seal': 0.2}
        """
        time = self._typical_time(0.1)
        if t is not None:
            times = as_numbers(t, "t", self._unit)
            least = 0 if self._life.distribution.positive else -np.inf
            if len(times) != 1 or not least < times[0] < np.inf:
                raise DataError(f"t must be one finite time above 0; got {t!r}.")
            time = times[0]
        reliability, share = self._blame(time, self._inference.estimate)
        own, cautious = self._blame(time, self._inference.cautious)
        columns: dict[str, Any] = {"model": [*map(self._described, range(len(share)))]}
        columns |= {"places": np.bincount(list(places(self._block)))}
        frame = pd.DataFrame(columns, pd.Index(self._names, name="part"))
        frame = frame.assign(reliability=reliability, share=share)
        order = np.lexsort((own, -cautious.round(9), -share.round(9)))
        worst, doubtful = order[0], np.lexsort((own, -cautious.round(9)))[0]
        note = (
            f"The system is limited by {self._names[worst]!r}, which is to blame for "
            f"{share[worst]:.0%} of its failures by time {number(time)}."
        )
        sound = self.predict_survival(t=time)["estimate"].item() == 1 and not share[worst]
        if sound:
            note = f"By the estimates the system doesn't fail by time {number(time)}."
        if doubtful != worst or sound:
            name = self._names[doubtful]
            note += f" The lower limit is held down most by {name!r}, which has too little testing."
        frame = frame.iloc[order]
        frame.attrs.update(t=time, note=note)
        return frame

    def _described(self, j: int) -> str:
        part, table = self._parts[j], self._conditions[j]
        words = [type(part.model).__name__, *(f"mode {each}" for each in part.modes or ())]
        if isinstance(part.conditions, StressProfile):
            words.append("under a profile of stress")
        elif names := [name for name in part.model._axis()[1] if name in table]:
            words.append(describe_row(one_row(table, 0, names), names))
        return ", ".join(words)

    def summary(
        self,
        level: float = 0.95,
        method: str = "auto",
        *,
        alternative: str = "two-sided",
        n_resamples: int = N_RESAMPLES,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Summary:
        """Return a report of the parts, the one that limits the system, and the system's life.

        The options are those of `WeibullAFT.confint`.

        Examples
        --------
        >>> import survfit as sf
        >>> pump = sf.ExponentialAFT().fit(None, [100.0, 300.0, 350.0])
        >>> sf.parallel(pump=pump, spare=pump).summary().facts["Structure"]
        'parallel(pump, spare)'
        """
        options = method, alternative, n_resamples, random_state, n_jobs, progress
        request, parts = IntervalOptions(level, *options), self.importance()
        life = self.predict_quantile(p=[0.01, 0.1, 0.5], **vars(request))
        life = life.drop(columns="p").set_axis(["B1", "B10", "median"])
        used, note, names = life.attrs["method"], life.attrs["note"], parts.index
        facts = {"Structure": repr(self), "Limited by": names[0]}
        facts |= {f"Fit of {name}": parts["model"][name] for name in self._names}
        facts["Limits"] = f"{request.describe(self._inference.credible)}, method {used}"
        facts |= {"That is": METHODS[used]} if used in METHODS else {}
        tables = {
            f"Parts, at time {number(parts.attrs['t'])}": parts.drop(columns="model"),
            "Life": life,
        }
        notes = [parts.attrs["note"], note, "The parts are taken to fail independently."]
        return Summary("System", facts, tables, [*filter(None, notes)])

    def _over_time(self, kind: str, level: float | None, *options: Any, ax: Any) -> Any:
        bands, start = Bands(level, None, *options), self._typical_time(1e-3)
        start = 0.0 if self._life.distribution.positive else start
        times = np.linspace(start, self._typical_time(0.95), 145)
        predict, band = getattr(self, f"predict_{kind}"), None
        if level is not None:  # there are no limits at the very start
            some = np.r_[times[1], times[6::6]]
            lower, upper = bands.limits(predict, None, some)
            band = some, lower, upper
        lines = [curves.Curve("System", times, predict(None, times)["estimate"].to_numpy(), band)]
        lines[0] = replace(lines[0], data=(np.empty(0), np.empty(0)))  # so it is drawn solid
        ranked = self.importance()
        for name in ranked.index[: MOST_GROUPS - 1]:
            part = System(0, [self._parts[self._names.index(name)]])
            own = times[times >= 0] if part._life.distribution.positive else times
            values = getattr(part, f"predict_{kind}")(None, own)["estimate"].to_numpy()
            lines.append(curves.Curve(name, own, values))
        title = bands.titled(f"System {kind}", lines)
        labels = title, self._axis()[0], None, [ranked.attrs["note"]]
        return curves.over_time(axes(ax), lines, kind, False, *labels)

    def plot_survival(
        self,
        *,
        level: float | None = 0.95,
        method: str = "auto",
        random_state: RandomState = None,
        ax: Any = None,
    ) -> Any:
        """Draw the system's reliability with its band, and dashed, that of each part alone.

        Of more than 11 parts, the 11 that limit it most are drawn. Returns the axes.

        Examples
        --------
        >>> import survfit as sf
        >>> pump = sf.WeibullAFT().fit(None, [410, 620, 750, 890, 1010, 1230])
        >>> sf.parallel(pump, pump).plot_survival(level=None).get_ylabel()
        'Surviving'
        """
        return self._over_time("survival", level, method, random_state, ax=ax)

    def plot_hazard(
        self,
        *,
        level: float | None = 0.95,
        method: str = "auto",
        random_state: RandomState = None,
        ax: Any = None,
    ) -> Any:
        """Draw the system's failure rate, as `plot_survival` does its reliability.

        Examples
        --------
        >>> import survfit as sf
        >>> pump = sf.WeibullAFT().fit(None, [410, 620, 750, 890, 1010, 1230])
        >>> sf.parallel(pump, pump).plot_hazard(level=None).get_ylabel()
        'Hazard, 1 / time'
        """
        return self._over_time("hazard", level, method, random_state, ax=ax)


def _kind(part: Part) -> tuple[Any, ...]:
    """Return what is equal for two parts if they are the same part in two places."""
    life = _life_of(part, repr(part.name) if part.name else "a part")[0]
    numbers = (np.asarray(each).tobytes() for each in (*life[1:], life.distribution.kinks))
    profile = isinstance(part.conditions, StressProfile) and id(part.conditions)
    return part.fit, part.name, str(part.modes), profile, *numbers


def _joined(k: int | None, given: Sequence[Any], named: dict[str, Any]) -> System:
    """Return the system that works while k of its members do; None stands for all of them."""
    members = [*((None, each) for each in given), *named.items()]
    sizes = [len([*places(m._block)]) if isinstance(m, System) else 1 for _, m in members]
    if not 0 < sum(sizes) <= MAX_PLACES:
        raise DataError(f"A system takes 1 to {MAX_PLACES} parts in all; got {sum(sizes):,}.")
    k = len(members) if k is None else k
    if k > len(members):
        raise DataError(f"k is how many parts must work, and can't be {k} out of {len(members)}.")
    blocks, kinds = [], dict[Any, tuple[int, Part]]()
    for place, (name, member) in enumerate(members, start=1):
        block: Block = 0
        if isinstance(member, System):
            block, parts = member._block, member._parts
        else:
            parts = [read_part(member, repr(name) if name else f"Part {place}")]
        if name is not None:
            unnamed = [j for j, part in enumerate(parts) if part.name is None]
            labels = {
                j: f"{name} {i + 1}" if len(unnamed) > 1 else name for i, j in enumerate(unnamed)
            }
            parts = [
                p._replace(name=labels.get(j) or f"{name}: {p.name}") for j, p in enumerate(parts)
            ]
        numbers = [kinds.setdefault(_kind(part), (len(kinds), part))[0] for part in parts]
        if len(kinds) > MAX_PARTS:
            raise DataError(
                f"A system takes at most {MAX_PARTS} different parts, each in any number of its "
                f"{MAX_PLACES} places. Leave out those that are too good to limit it."
            )
        blocks.append(_renumbered(block, numbers))
    parts = [part for _, part in kinds.values()]
    names = [part.name or f"part {j + 1}" for j, part in enumerate(parts)]
    if repeated := {name for name in names if names.count(name) > 1}:
        raise DataError(f"Different parts are called {listing(repeated)}. Give each its own name.")
    return System((k, tuple(blocks)), parts)


def series(*parts: Any, **named: Any) -> System:
    """Return the system that fails when any of its parts does.

    Parameters
    ----------
    *parts, **named : fitted model, pair of a regression and its conditions, or System
        A keyword gives a part its name. A system takes up to 20 different parts, in up to 100
        places in all. All must count time in the same unit.

    Examples
    --------
    >>> import survfit as sf
    >>> fluid = sf.WeibullAFT("minutes ~ log(kv)").fit(sf.datasets.load("insulating_fluid"))
    >>> sf.series((fluid, {"kv": 26}), (fluid, {"kv": 28})).predict().round()
    array([134.])
    """
    return _joined(None, parts, named)


def parallel(*parts: Any, **named: Any) -> System:
    """Return the system that works while any of its parts does. All run from the start.

    The parts are given as to `series`.

    Examples
    --------
    >>> import survfit as sf
    >>> pump = sf.ExponentialAFT().fit(None, [100.0, 300.0])
    >>> sf.parallel(pump, pump).predict_mean().round()
       estimate
    0     300.0
    """
    return _joined(1, parts, named)


def k_out_of_n(k: int, /, *parts: Any, **named: Any) -> System:
    """Return the system that works while at least `k` of its parts do.

    The parts are given as to `series`.

    Examples
    --------
    >>> import survfit as sf
    >>> engine = sf.ExponentialAFT().fit(None, [400.0, 800.0])
    >>> sf.k_out_of_n(2, engine, engine, engine).predict_mean().round()
       estimate
    0     500.0
    """
    if not is_number(k):
        raise DataError(f"k comes first, and is how many parts must work; got {type(k).__name__}.")
    return _joined(whole("k", k), parts, named)
