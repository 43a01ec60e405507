"""Reservoirs joined by pumps, and their uncertain inflows. Any one volume unit will do."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .. import checks
from ..checks import Array, Seed
from ..errors import InputError
from ..piecewise import Piecewise, shaped
from ..traces import Traces


@dataclass(frozen=True, eq=False)
class Node:
    """A reservoir.

    Attributes:
        name: A name of its own.
        capacity: Its active storage.
        initial_storage: What it holds at the start.
        final_storage: The least that it must hold at the end.
        profit: From a period's release: a price or a concave `Piecewise`, or a list by period.
        risk: The cost of making up missing water: a price or a convex `Piecewise`.
    """

    name: str
    capacity: float
    initial_storage: float
    final_storage: float
    profit: Any
    risk: Any

    def __post_init__(self) -> None:
        capacity = checks.number(f"capacity of {self.name}", self.capacity, 0)
        for field in ("initial_storage", "final_storage"):
            checks.number(f"{field} of {self.name}", getattr(self, field), 0, capacity)
        given = self.profit if isinstance(self.profit, list | tuple | np.ndarray) else [self.profit]
        checks.store(
            self,
            profit=[shaped(f"The profit of {self.name}", one, "concave") for one in given],
            risk=shaped(f"The risk of {self.name}", self.risk, "convex"),
        )

    def profit_in(self, period: int) -> Piecewise:
        return self.profit[period if len(self.profit) > 1 else 0]


@dataclass(frozen=True, eq=False)
class Link:
    """A pump, with its capacity a period, and a cost that is a price or a convex `Piecewise`."""

    source: str
    target: str
    capacity: float
    cost: Any = 0.0

    def __post_init__(self) -> None:
        checks.number(f"The capacity of {self.name}", self.capacity, 0)
        checks.store(self, cost=shaped(f"The cost of {self.name}", self.cost, "convex"))

    @property
    def name(self) -> str:
        return f"{self.source} → {self.target}"


@dataclass(frozen=True, eq=False)
class Network:
    """Nodes and any directed links between them, cycles included."""

    nodes: Sequence[Node]
    links: Sequence[Link] = ()

    def __post_init__(self) -> None:
        for group, kind in ((self.nodes, Node), (self.links, Link)):
            for member in group:
                checks.instance(f"Each {kind.__name__.lower()}", member, kind)
        known = set(self.names)
        if not 0 < len(known) == len(self.nodes):
            raise InputError(f"A network needs nodes with different names, not {self.names}.")
        for link in self.links:
            for name in {link.source, link.target} - known:
                raise InputError(f"The link {link.name} names {name!r}, an unknown reservoir.")

    @property
    def names(self) -> list[str]:
        return [node.name for node in self.nodes]

    def incidence(self, end: str) -> Array:
        """By link and node: 1 where the node is the link's "source", or its "target"."""
        ends = [[getattr(link, end) == name for name in self.names] for link in self.links]
        return np.array(ends, dtype=float).reshape(len(self.links), len(self.nodes))

    def check_inflows(self, periods: int, sites: int) -> None:
        if sites != len(self.nodes):
            raise InputError(f"There are inflows for {sites} sites, but {len(self.nodes)} nodes.")
        for node in self.nodes:
            if len(node.profit) not in (1, periods):
                raise InputError(
                    f"{node.name} has {len(node.profit)} profits for {periods} periods."
                )

    def remainder(self, period: int, storage: Array) -> "Network":
        """The network from a later period on, starting with the given storages."""
        nodes = [
            replace(node, initial_storage=max(held, 0), profit=node.profit[period:] or node.profit)
            for node, held in zip(self.nodes, storage.tolist(), strict=True)
        ]
        return Network(nodes, self.links)


@dataclass(frozen=True, eq=False)
class Inflows:
    """A discrete distribution for each period and node, in the network's order.

    Attributes:
        values: By period, node and outcome.
        probability: Of the same shape; outcomes are equally likely by default.
        joint: Whether outcome k is one whole year, at every node. If not, all are independent.
        names: The sites' names, if known, to check against the network's.
    """

    values: Array
    probability: Any = None
    joint: bool = False
    names: Sequence[str] = ()

    def __post_init__(self) -> None:
        values = checks.array("values", self.values, shape=(None, None, None))
        even = np.full(values.shape, 1 / values.shape[2])
        chance = even if self.probability is None else self.probability
        chance = checks.distribution("probability", chance, values.shape)
        if self.joint and np.ptp(chance, axis=(0, 1)).any():
            raise InputError("With joint outcomes, each must have one probability throughout.")
        checks.store(self, values=values, probability=chance)

    @classmethod
    def from_record(cls, record: pd.DataFrame, periods: int, first_season: int = 0) -> "Inflows":
        """Each year of a record of volumes, from `first_season` on, as one joint outcome."""
        years = Traces.of_volumes(record, "record").windows(periods, first_season)
        return cls(years.transpose(0, 2, 1), joint=True, names=list(pd.DataFrame(record)))

    @property
    def mean(self) -> Array:
        return (self.values * self.probability).sum(axis=2)

    @property
    def driest(self) -> Array:
        return np.where(self.probability > 0, self.values, np.inf).min(axis=2)

    def sample(self, paths: int, *, seed: Seed = None) -> Array:
        """Inflows by path, period and node."""
        shape = (1, 1) if self.joint else self.values.shape[:2]
        checks.fits_in_memory("This sample", paths * self.values.size / 2, "Use fewer paths.")
        draws = checks.generator(seed).random((checks.count("paths", paths), *shape, 1))
        outcome = (draws >= self.probability.cumsum(axis=2)[..., :-1]).sum(axis=3)
        return np.take_along_axis(self.values[None], outcome[..., None], axis=3)[..., 0]
