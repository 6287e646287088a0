"""The plots of a fitted life distribution against its data, for any estimator that predicts."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from survfit.censoring.responses.columns import as_numbers
from survfit.diagnostics.scene import PlotGroup, Scene
from survfit.distribution_free import empirical
from survfit.estimators.plotting.captions import USUAL_LEVEL, Bands, describe_fit, describe_life
from survfit.exceptions import DataError
from survfit.plots import curves
from survfit.plots.canvas import MOST_BANDS, axes
from survfit.plots.curves import Curve, Paper
from survfit.utils.keywords import CheckedKeywords
from survfit.utils.types import Array, RandomState

#: Points on a fitted line, and how many of them there are to each point of its band.
_POINTS, _STRIDE = 145, 6
#: The shares failed that one plot can mark.
MOST_SHARES = 5


def read_shares(p: Any) -> Array:
    """Return the distinct shares failed that `p` asks a plot to show, in order."""
    shares = np.unique(as_numbers(p, "p"))
    if not 0 < len(shares) <= MOST_SHARES:
        raise DataError(f"p has {len(shares)} values, and a plot has room for 1 to {MOST_SHARES}.")
    if not ((shares > 0) & (shares < 1)).all():
        raise DataError(
            "p is the share that has failed, strictly between 0 and 1 (0.1 for the B10 life); "
            f"got {p!r}."
        )
    return shares


def _curve(
    predict: Callable[..., Any], group: PlotGroup, grid: Array, bands: Bands | None
) -> Curve:
    band = None
    if bands is not None:
        # Each point costs a fit, and the band of many rows is narrow and nearly straight.
        stride = _STRIDE * (2 if group.sample is not None and len(group.sample) > 2000 else 1)
        # Survival and hazard have no limits at the very start.
        some = np.r_[grid[0] or grid[1], grid[stride::stride]]
        lower, upper = bands.limits(predict, group.X, some)
        band = some, lower, upper
    return Curve(group.label, grid, predict(group.X, grid)["estimate"].to_numpy(), band)


def _banded(scene: Scene, bands: Bands) -> list[Bands | None]:
    """Return each group's bands, or None. Among many groups, a few lines from at= keep theirs."""
    asked = sum(group.sample is None for group in scene.groups)
    counts = [asked if group.sample is None else len(scene.groups) for group in scene.groups]
    return [bands if bands.drawn(count) else None for count in counts]


@np.errstate(all="ignore")
def _share_grid(paper: Paper, shares: Array) -> Array:
    """Return shares that are evenly spaced on the paper, to a little beyond the given ones."""
    low, high = shares.min(initial=0.5), shares.max()
    ends = paper.quantile(-np.log1p(-np.array([low, high])) * [0.4, 1.0] + [0, min(1.5 * high, 1)])
    return -np.expm1(-paper.hazard(np.linspace(ends[0], ends[1], _POINTS)))


class LifePlots(CheckedKeywords, ABC):
    """A subclass has the `Predictions`, and says which groups to draw."""

    predict_quantile: Callable[..., Any]
    predict_survival: Callable[..., Any]
    predict_hazard: Callable[..., Any]
    _describe: Callable[[], Any]

    @property
    def _searches_for_quantiles(self) -> bool:
        """Whether limits on survival are much quicker than the same band's on quantiles."""
        return False

    @abstractmethod
    def _scene(self, data: Any, by: Any, at: Any) -> Scene:
        """Return the groups of a plot, and its paper."""

    def _entered(self, group: PlotGroup) -> tuple[float | None, float]:
        """Return a group's earliest entry if it is late, and the fitted chance of reaching it."""
        assert group.sample is not None
        entry = group.sample.entry
        if entry is None or np.isneginf(entry.min()):
            return None, 1.0
        reached = (group.model or self).predict_survival(group.X, entry.min())
        return entry.min(), reached["estimate"].iloc[0]

    def _survivors(self, group: PlotGroup) -> tuple[Array, Array] | None:
        """Return where a group's survivors are, without those that stand in for unseen units.

        Another estimator's line has none of its own: to one mode, the others' failures survive.
        """
        sample, about = group.sample, self._describe()
        if sample is None or sample.survived is None or group.model is not None:
            return None
        if about.plan.right_truncated:
            real = (sample.survived % 1 == 0) & bool(about.tally.get("right-censored"))
            sample = replace(sample, survived=sample.survived * real)
        return empirical.survivors(sample)

    def _failures(self, group: PlotGroup) -> tuple[Array, Array] | None:
        if group.sample is None:
            return None
        (time, share), reached = empirical.probability_points(group.sample), self._entered(group)[1]
        return time, 1 - reached + reached * share

    def _paper_line(
        self, group: PlotGroup, scene: Scene, grid: Array, bands: Bands | None
    ) -> Curve:
        """Return a line of quantiles, or of shares failed if those level off or are quicker."""
        model = group.model or self
        first, last = model.predict_quantile(group.X, [1e-9, 1 - 1e-9])["estimate"]
        if not np.isfinite(first) or (np.isfinite(last) and not self._searches_for_quantiles):
            return _curve(model.predict_quantile, group, grid, bands)
        times = np.concatenate([self._span(each) for each in scene.groups])
        times = np.r_[times, model.predict_quantile(group.X, grid[[0, -1]])["estimate"]]
        ends = curves.padded(times, scene.paper.log_time, 0.08)
        grid = (np.geomspace if scene.paper.log_time else np.linspace)(ends[0], ends[1], _POINTS)
        line = _curve(model.predict_survival, group, grid, bands)
        band = line.band and (line.band[0], 1 - line.band[2], 1 - line.band[1])
        return replace(line, values=1 - line.values, band=band, by_time=True)

    def plot_probability(
        self,
        data: Any = None,
        *,
        by: Any = None,
        at: Any = None,
        p: Any = None,
        level: float | None = USUAL_LEVEL,
        band: bool | None = None,
        method: str = "auto",
        alternative: str = "two-sided",
        random_state: RandomState = None,
        caption: bool = True,
        ax: Any = None,
    ) -> Any:
        """Draw the failures on the family's probability paper, with the fitted line and its band.

        Tied failures stand one above another, and survivors are marked along the foot.

        Parameters
        ----------
        data : frame, dict or array, optional
            What the model was fitted to. It is needed if there are covariates, or with `by`.
        by : str or list of str, optional
            The columns that make the groups; by default the covariates, if they have at most 12
            combinations. Units that differ within a group are moved, by the model, to the
            covariates of its middle unit.
        at : frame or dict, optional
            Further covariates to draw a line for, such as the conditions of use.
        p : float or list of float, optional
            Marks the time by which this share has failed, with its limits; 0.1 is the B10 life.
            Among more than three lines, only those of `at` are marked, if there are any.
        level : float or None, default 0.95
            Of the pointwise band and the limits of `p`; None for neither.
        band : bool, optional
            Whether to draw the bands. Unless this or `level` is given, more than three groups get
            none, but for up to three lines of `at`.
        method, alternative, random_state
            For the limits, as in `confint`. ``alternative="greater"`` gives lower bounds on life.
        caption : bool, default True
            Whether to write the estimates, the counts of units, the interval method and the
            B-lives under the title.
        ax : matplotlib Axes, optional

        Returns
        -------
        Axes
            Its y values are shares failed, from 0 to 1.

        Examples
        --------
        >>> import survfit as sf
        >>> fluid = sf.datasets.load("insulating_fluid")
        >>> model = sf.WeibullAFT("minutes ~ log(kv)").fit(fluid)
        >>> model.plot_probability(fluid, at={"kv": 20}, method="wald").get_xlabel()
        'minutes'
        """
        bands = Bands(level, band, method, random_state, alternative)
        wanted = np.empty(0) if p is None else read_shares(p)
        scene = self._scene(data, by, at)
        failures, paper = [self._failures(group) for group in scene.groups], scene.paper
        shares = np.concatenate([np.empty(0), *(each[1] for each in failures if each)])
        if not len(shares):  # a bound from n survivors passes them at about 3 / n
            shares = np.array([1 / (100 + sum(self._describe().tally.values())), 0.5])
        grid, lines = _share_grid(paper, np.r_[shares, wanted]), []
        # Among many groups, the lines of at= are the ones whose lives are asked for.
        only_at = len(failures) > MOST_BANDS and any(each is None for each in failures)
        for group, marks, own in zip(scene.groups, failures, _banded(scene, bands), strict=True):
            line = self._paper_line(group, scene, grid, own)
            line = replace(line, data=marks, survivors=self._survivors(group))
            if len(wanted) and (marks is None or not only_at):
                predict = (group.model or self).predict_quantile
                estimate = predict(group.X, wanted)["estimate"].to_numpy()
                limits = [np.nan * wanted] * 2
                if level is not None:
                    limits = bands.limits(predict, group.X, wanted)
                line = replace(line, lives=np.column_stack([wanted, estimate, *limits]))
            lines.append(line)
        notes = [*describe_fit(self, bands), *describe_life(lines, len(lines) > 1, bands)]
        if paper.quantile is np.log and paper.name != "Weibull":
            notes[0] += "; drawn on Weibull paper"
        title = bands.titled(f"{paper.name} probability plot", lines)
        labels, notes = (title, scene.time, scene.heading), notes if caption else []
        ax = axes(ax, 4.4 + 0.15 * len(notes))
        return curves.probability(ax, lines, paper, *labels, grid[[0, -1]], notes)

    def _span(self, group: PlotGroup) -> Array:
        """Return the first and last times of interest for a group."""
        if group.sample is not None:
            return np.array([group.sample.time.min(), group.sample.time.max()])
        model = group.model or self
        ever = 1 - model.predict_survival(group.X, np.inf)["estimate"].iloc[0]
        shares = np.array([0.01, 0.99]) * (ever or 1.0)
        return model.predict_quantile(group.X, shares)["estimate"].to_numpy()

    def _over_time(self, kind: str, scene: Scene, ax: Any, bands: Bands) -> Any:
        spans, positive = np.array([self._span(g) for g in scene.groups]), scene.paper.log_time
        middles = [
            (g.model or self).predict_quantile(g.X, 0.5)["estimate"].iloc[0] for g in scene.groups
        ]
        # A log axis, if the groups lie far apart or a long tail would squeeze the rest.
        log = positive and spans[np.isfinite(spans)].max() > 20 * min(*middles, *spans[:, 1])
        low, high = curves.padded(spans, log, 0.03)
        low = 0.0 if positive and not log else low
        lines = []
        for group, span, own in zip(scene.groups, spans, _banded(scene, bands), strict=True):
            ends = curves.padded(span, True) if log and kind == "hazard" else (low, high)
            if kind == "hazard" and not log and len(spans) > 1 and np.isfinite(span[1]):
                ends = low, span[1] + 0.03 * (high - low)  # beyond its data it would dwarf the rest
            grid, steps = (np.geomspace if log else np.linspace)(ends[0], ends[1], _POINTS), None
            if group.sample is not None:
                start, reached = self._entered(group)
                if kind == "survival":
                    time, survival = empirical.survival_steps(group.sample)
                    steps = np.r_[max(start or low, low), time], reached * np.r_[1.0, survival]
                else:
                    start = 0.0 if start is None and positive else start
                    time, rates = empirical.hazard_steps(group.sample, start)
                    steps = np.maximum(time, grid[0]), rates
            line = _curve(getattr(group.model or self, f"predict_{kind}"), group, grid, own)
            lines.append(replace(line, data=steps, survivors=self._survivors(group)))
        title = bands.titled(f"{scene.paper.name} {kind}", lines)
        return curves.over_time(axes(ax), lines, kind, log, title, scene.time, scene.heading)

    def plot_survival(
        self,
        data: Any = None,
        *,
        by: Any = None,
        at: Any = None,
        level: float | None = USUAL_LEVEL,
        band: bool | None = None,
        method: str = "auto",
        random_state: RandomState = None,
        ax: Any = None,
    ) -> Any:
        """Draw the fitted survivor function and its band against Kaplan-Meier or Turnbull steps.

        The options mean what they do in `plot_probability`. Returns the axes.

        Examples
        --------
        >>> import survfit as sf
        >>> model = sf.WeibullAFT("hours ~ 1").fit(sf.datasets.load("bearings"))
        >>> model.plot_survival(method="wald").get_ylabel()
        'Surviving'
        """
        bands = Bands(level, band, method, random_state)
        return self._over_time("survival", self._scene(data, by, at), ax, bands)

    def plot_hazard(
        self,
        data: Any = None,
        *,
        by: Any = None,
        at: Any = None,
        level: float | None = USUAL_LEVEL,
        band: bool | None = None,
        method: str = "auto",
        random_state: RandomState = None,
        ax: Any = None,
    ) -> Any:
        """Draw the fitted hazard and its band against the observed hazard over runs of failures.

        The options mean what they do in `plot_probability`. Returns the axes.

        Examples
        --------
        >>> import survfit as sf
        >>> model = sf.WeibullAFT("hours ~ 1").fit(sf.datasets.load("bearings"))
        >>> model.plot_hazard(level=None).get_ylabel()
        'Hazard, 1 / hours'
        """
        bands = Bands(level, band, method, random_state)
        return self._over_time("hazard", self._scene(data, by, at), ax, bands)
