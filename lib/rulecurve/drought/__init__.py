"""A group of reservoirs in a known drought, after Fang, Cheng and Yan (2011). See chapter 4."""

from .decomposition import decompose
from .model import drought_model
from .planning import plan_drought, plan_weighted, trade_off
from .results import DroughtPlan
from .stand_ins import stand_in
from .system import System, Zone

__all__ = [
    "DroughtPlan",
    "System",
    "Zone",
    "decompose",
    "drought_model",
    "plan_drought",
    "plan_weighted",
    "stand_in",
    "trade_off",
]
