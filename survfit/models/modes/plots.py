"""The groups of a plot of competing modes: the system, and each mode as if it were alone."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from survfit.diagnostics.scene import (
    PlotGroup,
    Scene,
    moved,
)
from survfit.exceptions import warn
from survfit.likelihood.fit import Fit
from survfit.models.modes.labels import MOST_MODES
from survfit.models.modes.model import Modes
from survfit.models.modes.series import Series
from survfit.utils.types import Array


def _dealt(fit: Fit) -> Array:
    """Return each mode's share of each row, rounded to whole failures in the order of time."""
    model, sample = cast(Modes, fit.model), fit.sample
    y, unknown = model.middle(sample), sample.events * (cast(Array, sample.mode) < 0)
    laws = fit.likelihood.laws(fit.estimate)
    order, expected = np.argsort(y), cast(Series, laws.distribution).shares(y, laws.eta) * unknown
    expected[:, order] = np.diff(np.round(np.nancumsum(expected[:, order], axis=1)), prepend=0)
    return np.fmin(expected / unknown, 1.0)


@np.errstate(all="ignore")
def modes_scene(fit: Fit, scene: Scene, lines: Sequence[Any]) -> Scene:
    """Add the modes to the system's scene, given for each the estimator that predicts its life.

    Failures of unknown mode are dealt out among the modes' points, as the fitted hazards have it.
    """
    model, likelihood, theta = cast(Modes, fit.model), fit.likelihood, fit.estimate
    name = model.parts[0].label if model.one_family else "Weibull"
    scene = scene._replace(paper=scene.paper._replace(name=name))
    if len(scene.groups) * (1 + len(lines)) > 1 + MOST_MODES:
        warn(
            "There are too many groups to draw each mode too, so only the system is drawn. To pool "
            "the groups, pass by=[]."
        )
        return scene
    shares, groups = _dealt(fit), []
    for group in scene.groups:
        suffix = "" if group.X is None else f", {group.label.removeprefix('All units, ')}"
        groups.append(group._replace(label=f"System{suffix}"))
        for j, own in enumerate(model.thetas(likelihood)):
            sample = None
            if group.sample is not None:
                alone = model.part(likelihood, j, shares[j]).rows(group.rows)
                to = alone if group.conditions is None else model.part(group.conditions, j)
                sample = moved(alone, theta[own], to).pruned()
            groups.append(PlotGroup(f"{model.labels[j]}{suffix}", group.X, sample, lines[j]))
    return scene._replace(groups=groups)
