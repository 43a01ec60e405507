"""Network

A synthetic network of 100 reservoirs, 500 links, 12 periods and 20 inflow outcomes, on HiGHS. Times
include building the Pyomo model and reading the tables. The plain LP fixes each inflow at its mean.
"""

from collections.abc import Iterator

import numpy as np
from measure import Row, timed

import rulecurve as rc
from rulecurve import network as nw


def large() -> tuple[nw.Network, nw.Inflows]:
    rng = np.random.default_rng(0)
    nodes = [
        nw.Node(
            str(n),
            k,
            0.2 * k,
            0.1 * k,
            [rc.Piecewise([1, 0], [d]) for d in rng.uniform(0.5, 2, 12)],
            3,
        )
        for n, k in enumerate(rng.uniform(2, 12, 100))
    ]
    ends = [rng.choice(100, 2, replace=False).astype(str) for _ in range(500)]
    links = [nw.Link(*pair, 1, rng.uniform(0.1, 0.4)) for pair in ends]
    return nw.Network(nodes, links), nw.Inflows(
        rng.gamma(2, rng.uniform(0.2, 1, (12, 100, 1)), (12, 100, 20))
    )


def rows() -> Iterator[Row]:
    network, inflows = large()
    certain = nw.Inflows(inflows.mean[..., None])
    _, risky = timed(lambda: nw.plan_network(network, inflows), repeats=3)
    _, plain = timed(lambda: nw.plan_network(network, certain, predict="mean"), repeats=3)
    yield Row("Built and solved", f"{risky:.1f} s", "5 s", risky < 5)
    measured = f"{risky / plain:.1f} times the plain LP's {plain:.1f} s"
    yield Row("The cost of risk", measured, "3 times", risky <= 3 * plain)

    network, inflows = nw.stand_in()
    plan = nw.plan_network(network, inflows)
    _, seconds = timed(lambda: nw.evaluate(network, plan, inflows.sample(10_000), carry_over=True))
    yield Row("10,000 replications of chapter 7's network", f"{seconds:.2f} s", "1 s", seconds < 1)
