"""Answer problems given as JSON lines, {"kind": ..., "data": ...}, through the public API."""

import json
import sys

import pandas as pd

import rulecurve as rc
from rulecurve import chance


def sequent_peak(data):
    return {"storage": rc.sequent_peak(data["inflow"], data["demand"])}


def standard_policy(data):
    months = pd.date_range("2001-01", periods=len(data["inflow"]), freq="MS", unit="s")
    run = rc.simulate(
        rc.Reservoir(data["capacity"]),
        pd.Series(data["inflow"], months),
        rc.StandardPolicy(data["target"]),
        initial_storage=data["initial_storage"],
    )
    return rc.score_supply(run.release, data["target"]).to_dict()


def pick(data, *keys):
    return {key: data[key] for key in keys}


def chance_plan(data):
    prices = chance.Prices(
        **pick(data, "power_target", "power_value", "power_penalty", "irrigation_value")
    )
    estimator = rc.RecursiveLeastSquares(
        data["prior_mean"],
        data["prior_error_variance"],
        data["prior_variance"],
        **pick(data, "block", "smoothing"),
    )
    plan = chance.run_plan(
        rc.Reservoir(data["capacity"]),
        data["inflow"],
        chance.CumulativePolicy(prices, estimator, data["alpha"]),
        initial_storage=data["initial_storage"],
    )
    belief = estimator.filter(data["inflow"])
    return {
        "mean": belief.mean.iloc[-1],
        "variance": belief.variance.iloc[-1],
        "releases": plan.release.tolist(),
    }


def allocation(data):
    arguments = pick(data, "benefit", "penalty", "target_max", "flow", "probability")
    return {"objective": chance.allocate(**arguments).objective}


KINDS = {
    "sequent_peak": sequent_peak,
    "standard_policy": standard_policy,
    "chance": chance_plan,
    "allocation": allocation,
}

if __name__ == "__main__":
    for line in filter(str.strip, sys.stdin):
        case = json.loads(line)
        print(json.dumps(KINDS[case["kind"]](case["data"])), flush=True)
