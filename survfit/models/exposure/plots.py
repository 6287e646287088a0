"""Sort units under changing stress into the groups of a plot, each under one profile."""

from typing import Any

import numpy as np

from survfit.censoring import StressProfile
from survfit.diagnostics.scene import (
    PlotGroup,
    Scene,
    describe_row,
    given_rows,
    grouped,
    moved,
    one_row,
    regression_scene,
)
from survfit.formula import Table
from survfit.likelihood.fit import Fit
from survfit.models.exposure.likelihood import Exposures


def profile_label(profile: StressProfile) -> str:
    """Write out the first steps of a profile."""
    parts = []
    for name, column in profile.to_frame().iloc[:, 1:].items():
        values = column.tolist() if column.nunique() > 1 else column.tolist()[:1]
        texts = [f"{v:.6g}" if isinstance(v, float) else str(v) for v in values[:4]]
        parts.append(f"{name} = " + " → ".join([*texts, "…"] if len(values) > 4 else texts))
    return ", ".join(parts)


def profile_groups(fit: Fit, data: Any, by: Any) -> list[PlotGroup]:
    """Group units by their first rows, as their last stresses depend on how long they lived.

    Each group is drawn under the profile of its longest-lived unit, to which the others are moved.
    """
    given_rows(fit, data)
    units, names, table = fit.likelihood, fit.covariates, Table(data, 0, fit.source.columns)
    extras, first = units.extras, table.take(units.extras["first_row"])
    (keys, parts), groups = grouped(first, names, by), []
    for places in parts:
        longest = places[units.sample.time[places].argmax()]
        steps = np.arange(extras["first"][longest], extras["last"][longest] + 1)
        rows = table.take(extras["step_row"][steps])
        columns = {str(name): rows[name] for name in names}
        profile = StressProfile(np.exp(extras["step_start"][steps]), **columns)
        own, shared = units.rows(places), units.rows(np.full(len(places), longest))
        sample = moved(own, fit.estimate, own)
        adjusted = moved(own, fit.estimate, shared)
        label = profile_label(profile)
        if not np.allclose(adjusted.time, sample.time, 1e-9, 0):
            sample, label = adjusted, f"{'Adjusted' if by is None else 'adjusted'} to {label}"
        if by is not None:
            label = f"{describe_row(one_row(first, longest, keys), keys)}: {label}"
        groups.append(PlotGroup(label, profile, sample, None, places, shared))
    return groups


def scene_with_profiles(fit: Fit, data: Any, by: Any, at: Any) -> Scene:
    """Return a regression's scene, where the data or `at` may have profiles of stress."""
    profiles = at if isinstance(at, list) else [at]
    if not all(isinstance(each, StressProfile) for each in profiles):
        profiles = []
    changing = isinstance(fit.objective, Exposures)
    scene = regression_scene(fit, data, None if changing else by, None if profiles else at)
    groups = scene.groups + [PlotGroup(profile_label(each), each, None) for each in profiles]
    if changing:
        groups = profile_groups(fit, data, by) + [each for each in groups if each.sample is None]
    return scene._replace(groups=groups)
