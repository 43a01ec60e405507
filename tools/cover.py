"""Draw the figure on the front page and in the README."""

from pathlib import Path

import matplotlib.pyplot as plt

import rulecurve as rc
from rulecurve import plots, sdp

plots.use_style()
inflow = rc.to_volumes(rc.load_inflows("furnas"), "month")
furnas, target = rc.load_reservoir("furnas"), 1750
best = sdp.solve_sdp(sdp.Grid(furnas, rc.MarkovChain.fit(inflow), 101), sdp.SupplyDeficit(target))

fig, ax = plt.subplots(figsize=(7, 2.2))
for name, policy in {
    "standard operation": rc.StandardPolicy(target),
    "optimised": best.policy,
}.items():
    release = rc.simulate(furnas, inflow, policy).release["2013":]
    ax.plot(100 * (release / target).clip(upper=1), label=name)
ax.set(title="Furnas in the drought of 2014–18 (simulated)", ylabel="% of target", ylim=(0, 105))
ax.legend(loc="lower left")
fig.savefig(Path(__file__).parents[1] / "book" / "_static" / "drought.png")
