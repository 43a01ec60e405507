"""Synthetic stand-ins for the paper's two plants on the Lancang River, whose inflows aren't public.

Storages, levels, turbines and mean flows are published figures, taken second-hand from Wikipedia
and the public repository zmw-cloud/hydropower-reservoir-operation-cascade. The efficiency, the
shape of the head curve, and the seasons, spread and persistence of the inflow are our inventions.
"""

import numpy as np

from .. import checks
from ..inflows.autoregressive import PeriodicAR
from ..inflows.seasonal import SeasonalScale
from ..periods import FLOW
from ..reservoir import Curve, PowerPlant, Reservoir

# Dead and full storage (hm³), the head at each (m), turbine flow (m³/s), MW, mean inflow (m³/s).
# Xiaowan's published head of 251 m is its greatest; we take Nuozhadu's 187 m to be mid-range.
_PLANTS = {
    "xiaowan": (4680, 14557, 177.0, 251.0, 2340, 4200, 1250),
    "nuozhadu": (10440, 21780, 163.5, 210.5, 3537, 5850, 1617),
}


def stand_in(name: str) -> tuple[Reservoir, PeriodicAR]:
    """For "xiaowan" or "nuozhadu": the reservoir, and an AR(2) model of dekadal flows in m³/s."""
    dead, full, low, high, turbines, installed, mean = _PLANTS[checks.choice("name", name, _PLANTS)]
    head = np.linspace(low, high, 13)
    storage = np.linspace(dead ** (1 / 3), full ** (1 / 3), 13) ** 3  # a cone-shaped valley
    plant = PowerPlant(Curve(storage, head), turbines, installed, efficiency=0.85)
    reservoir = Reservoir(full, dead, plant=plant, name=f"{name.title()} (stand-in)")

    monsoon = np.exp(1.9 * (np.cos(2 * np.pi * (np.arange(36) - 22) / 36) - 1))  # peaks in August
    flow = 0.12 + monsoon
    spread = 0.12 + 0.2 * monsoon**0.5
    scale = SeasonalScale("dekad", np.log(mean * flow / flow.mean()) - spread**2 / 2, spread)
    first, second = 0.7, 0.1
    noise = (1 + second) * ((1 - second) ** 2 - first**2) / (1 - second)  # keeps variance 1
    coefficients = np.tile([[first], [second]], (36, 1, 1))
    return reservoir, PeriodicAR({name: scale}, coefficients, np.full((36, 1, 1), noise), FLOW)
