"""What each bundled data set is, and how to load it."""

from importlib.resources import files
from typing import NamedTuple

import pandas as pd

from survfit.utils.options import choose


class _Entry(NamedTuple):
    description: str
    units: dict[str, str]
    source: str


_REMOVED = "units withdrawn at this failure"
_EVENT = "1 for a failure, 0 for a survivor"
_CATALOGUE = {
    "air_conditioning": _Entry(
        "The 15 shortest times between air-conditioner failures on each of three aircraft. "
        "Ties in the original records are absent here.",
        {"hours": "hours", "plane": "label", "n": "times in the full sample"},
        "Singh (1985), after Proschan (1963); as printed by Thiagarajah (1992)",
    ),
    "aircraft": _Entry(
        "Complete samples of 24 times between air-conditioner failures on two aircraft.",
        {"hours": "hours", "plane": "aircraft number"},
        "Proschan (1963); as printed by Mondal and Kundu",
    ),
    "aircraft_joint": _Entry(
        "A joint progressive sample of 10 failures from `aircraft`, with 24 units a line.",
        {
            "hours": "hours",
            "plane": "aircraft number",
            "removed": "withdrawn from the failing line",
        },
        "Mondal and Kundu, scheme 1, drawn from Proschan (1963)",
    ),
    "aluminium": _Entry(
        "Fatigue lives of 101 coupons of 6061-T6 aluminium at 31,000 psi.",
        {"kilocycles": "thousands of cycles"},
        "Birnbaum and Saunders (1969)",
    ),
    "bearings": _Entry(
        "Fatigue lives of ten bearings.",
        {"hours": "hours"},
        "McCool (1974)",
    ),
    "cable_insulation": _Entry(
        "Two types of cable insulation, each tested until 9 of 10 specimens had failed.",
        {"hours": "hours", "type": "label", "n": "specimens on test"},
        "Lawless (1982), p. 202; as printed by Thiagarajah (1992)",
    ),
    "capacitor": _Entry(
        "Glass capacitors in eight cells of eight, each cell stopped at its fourth failure.",
        {"hours": "hours", "failed": _EVENT, "celsius": "degrees Celsius", "volts": "volts"},
        "Zelen (1959)",
    ),
    "cloud_seeding": _Entry(
        "Rain from 26 seeded and 26 control clouds. The control value 0.1 is 1.0 in other copies.",
        {"acre_feet": "acre-feet", "group": "label"},
        "Simpson (1972); as printed by Thiagarajah (1992)",
    ),
    "components": _Entry(
        "Two makes of component, each tested until 12 of 15 had failed.",
        {"kilohours": "thousands of hours", "group": "label", "n": "units on test"},
        "Perng (1978); as printed by Thiagarajah (1992)",
    ),
    "fluid_optimal": _Entry(
        "8 breakdowns of 19 specimens of insulating fluid at 34 kV, under the progressive scheme "
        "that is best for an extreme value fit.",
        {"log_minutes": "natural log of minutes", "removed": _REMOVED},
        "Ng (2002), Table 8.6, drawn from Nelson (1982)",
    ),
    "fluid_progressive": _Entry(
        "A progressive sample of 8 breakdowns among 19 specimens of insulating fluid at 34 kV.",
        {"minutes": "minutes", "log_minutes": "natural log of minutes", "removed": _REMOVED},
        "Viveros and Balakrishnan (1994), drawn from Nelson (1982)",
    ),
    "fluid_samples": _Entry(
        "Three samples of ten breakdown times of an insulating fluid. One time is 0.",
        {"minutes": "minutes", "sample": "sample number"},
        "Nelson (1982), p. 462",
    ),
    "insulating_fluid": _Entry(
        "Times to breakdown of 76 specimens of an insulating fluid at seven voltages.",
        {"minutes": "minutes", "kv": "kilovolts"},
        "Nelson (1970); Lawless (1982), Table 4.3.2",
    ),
    "motorette": _Entry(
        "Motor insulation at four temperatures, ten units each, stopped at a set time.",
        {"hours": "hours", "failed": _EVENT, "celsius": "degrees Celsius", "limit": "hours"},
        "Nelson and Hahn (1972)",
    ),
    "wood_beams": _Entry(
        "A progressive sample of 20 breaking strengths among 32 wood beams.",
        {"strength": "modulus of rupture, in the source's unstated unit", "removed": _REMOVED},
        "Ng (2002), Example 9.2, drawn from Spinelli and Stephens (1987)",
    ),
}


def load(name: str) -> pd.DataFrame:
    """Load a bundled data set.

    Parameters
    ----------
    name : str
        One of the names that `describe` lists.

    Returns
    -------
    DataFrame
        A fresh copy, with ``description``, ``units`` and ``source`` in its ``attrs``.

    Examples
    --------
    >>> import survfit as sf
    >>> fluid = sf.datasets.load("insulating_fluid")
    >>> fluid.shape, fluid.attrs["units"]
    ((76, 2), {'minutes': 'minutes', 'kv': 'kilovolts'})
    """
    entry = _CATALOGUE[choose("name", name, _CATALOGUE)]
    with (files("survfit.datasets") / "data" / f"{name}.csv").open("rb") as stream:
        frame = pd.read_csv(stream)
    frame.attrs.update(entry._asdict(), units=dict(entry.units))
    return frame


def describe() -> pd.DataFrame:
    """List the bundled data sets.

    Returns
    -------
    DataFrame
        One row a data set, with its ``description``, ``units`` and ``source``.

    Examples
    --------
    >>> import survfit as sf
    >>> sf.datasets.describe().loc["bearings", "source"]
    'McCool (1974)'
    """
    rows = [entry._replace(units=dict(entry.units)) for entry in _CATALOGUE.values()]
    return pd.DataFrame(rows, index=list(_CATALOGUE))
