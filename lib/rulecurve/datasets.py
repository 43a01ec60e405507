"""The records and plants that come with the library. data/README.md gives their provenance."""

import tomllib
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from . import checks
from .periods import FLOW
from .reservoir import Curve, PowerPlant, Reservoir
from .traces import Table

_RECORDS = {
    "brazil_monthly.csv": ("furnas", "emborcacao", "nova_ponte", "itumbiara", "tres_marias"),
    "delaware_daily.csv": ("flat_brook", "port_jervis", "montague", "trenton"),
}


def data_path(filename: str) -> Path:
    """Where one of the packaged data files lies."""
    package = Path(__file__).parent
    packaged = package / "data" / filename
    # An editable install runs from the checkout, where data/ is at the top.
    return packaged if packaged.exists() else package.parents[1] / "data" / filename


@cache
def _read(filename: str) -> pd.DataFrame:
    return pd.read_csv(data_path(filename), comment="#", index_col=0, parse_dates=True).astype(
        float
    )


def load_inflows(name: str | list[str]) -> Table:
    """A real record in m³/s, or for a list of sites in one country a column for each.

    Monthly, 1931–2018, from Brazil's ONS: "furnas", "emborcacao", "nova_ponte", "itumbiara",
    "tres_marias". Daily, 1945–2025, from the USGS: "flat_brook", "port_jervis", "montague",
    "trenton".

    >>> len(load_inflows("furnas").loc["2014":"2017"])
    48
    """
    files = {site: filename for filename, sites in _RECORDS.items() for site in sites}
    names = list(name) if isinstance(name, list | tuple) and name else [name]
    filename = files[checks.choice("The record's name", names[0], files)]
    for other in names[1:]:
        checks.choice(f"The site to load with {names[0]}", other, _RECORDS[filename])
    record = _read(filename)[name if isinstance(name, str) else names].copy()
    record.attrs["unit"] = FLOW
    return record


def load_reservoir(name: str) -> Reservoir:
    """A Brazilian plant, named as in `load_inflows`, with its curves, evaporation and turbines."""
    plants = tomllib.loads(data_path("plants.toml").read_text(encoding="utf-8"))
    entry = plants[checks.choice("The plant's name", name, plants)]
    head = np.array(entry["level_m"]) - entry["tailwater_m"] - entry["head_loss_m"]
    return Reservoir(
        capacity=entry["capacity_hm3"],
        dead_storage=entry["dead_storage_hm3"],
        evaporation=entry["net_evaporation_mm"],
        area=Curve(entry["storage_hm3"], entry["area_km2"]),
        plant=PowerPlant(
            head=Curve(entry["storage_hm3"], head),
            turbine_flow=entry["turbine_flow_m3s"],
            installed=entry["installed_mw"],
            efficiency=entry["efficiency"],
        ),
        name=entry["name"],
    )
