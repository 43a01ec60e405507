"""Answer problems given as JSON lines, {"kind": ..., "data": ...}, through the public API."""

import json
import sys

import numpy as np
import pandas as pd

import rulecurve as rc
from rulecurve import chance, drought, hydro, sdp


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


def hydro_policy(data):
    plant = rc.PowerPlant(
        rc.Curve(data["head_storage"], data["head"]),
        **pick(data, "turbine_flow", "installed", "efficiency"),
    )
    volumes = np.array(data["class_inflow"]) * data["period_hours"] * 3600 / 1e6
    grid = sdp.Grid(
        rc.Reservoir(data["max_storage"], data["min_storage"], plant=plant),
        rc.MarkovChain(volumes, data["transition"]),
        data["storage_levels"],
        days=data["period_hours"] / 24,
    )
    hours = data["period_hours"] * len(volumes)
    answer = {"unconstrained_power": 1000 * sdp.solve_sdp(grid, sdp.Energy()).gain / hours}
    limits = hydro.RiskLimits(
        data["yield"], data["reliability"], data["vulnerability"], resilience=data["resilience"]
    )
    try:
        bound = hydro.solve_hydro(grid, limits).bound
    except rc.InfeasibleError:
        return {**answer, "feasible": False}
    return {**answer, "feasible": True, "constrained_power": bound}


def discounted_policy(data):
    def reward(step):
        kept = step.storage - step.release
        earned = data["a1"] * step.release ** data["b1"] + data["a2"] * abs(kept) ** data["b2"]
        return np.where(kept >= 0, earned, -np.inf)

    chain = rc.MarkovChain([data["rain"]], [[data["probability"]] * len(data["rain"])])
    whole = np.arange(data["capacity"] + 1)
    grid = sdp.Grid(rc.Reservoir(data["capacity"]), chain, len(whole), False, releases=whole)
    best = sdp.solve_sdp(grid, reward, discount=data["discount"])
    return {"policy": best.decisions.iloc[0].tolist(), "value": best.values.iloc[0].tolist()}


def drought_plan(data):
    zones = [
        drought.Zone(
            str(k),
            rc.Reservoir(capacity),
            **{key: data[key][k] for key in ("inflow", "urban_demand", "farm_demand")},
            downstream="2" if k < 2 else None,
            initial_storage=data["initial_storage"][k],
            loss_rate=data["loss_rate"],
            weight=data["weights"][k],
        )
        for k, capacity in enumerate(data["capacity"])
    ]
    try:
        plan = drought.plan_drought(
            drought.System(zones), **pick(data, "max_short_periods", "max_run")
        )
    except rc.InfeasibleError:
        return {"feasible": False}
    return {"feasible": True, "objective": plan.objective}


KINDS = {
    "drought": drought_plan,
    "hydro_policy": hydro_policy,
    "discounted_policy": discounted_policy,
    "sequent_peak": sequent_peak,
    "standard_policy": standard_policy,
    "chance": chance_plan,
    "allocation": allocation,
}

if __name__ == "__main__":
    for line in filter(str.strip, sys.stdin):
        case = json.loads(line)
        print(json.dumps(KINDS[case["kind"]](case["data"])), flush=True)
