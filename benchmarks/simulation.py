"""Simulation

Standard operation for 100 years of days, on synthetic inflows fitted to Flat Brook. Both programs
are timed from a table of inflows to tables of storage and release, which must agree to 1e-6 hm³.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from measure import Row, speed_up, timed
from pywr.core import Model, Scenario
from pywr.nodes import Catchment, Output, Storage
from pywr.parameters import ArrayIndexedScenarioParameter
from pywr.recorders import NumpyArrayNodeRecorder, NumpyArrayStorageRecorder

import rulecurve as rc

CAPACITY, TARGET = 30.0, 0.22


def with_rulecurve(inflow: pd.DataFrame) -> list[np.ndarray]:
    run = rc.simulate(rc.Reservoir(CAPACITY), inflow, rc.StandardPolicy(TARGET))
    return [run.storage.to_numpy(), run.release.to_numpy()]


def with_pywr(inflow: pd.DataFrame) -> list[np.ndarray]:
    model = Model(start=inflow.index[0], end=inflow.index[-1], timestep=1)
    scenario = Scenario(model, "trace", size=inflow.shape[1])
    flow = ArrayIndexedScenarioParameter(model, scenario, inflow.to_numpy(copy=True))
    lake = Storage(model, "lake", max_volume=CAPACITY, initial_volume=CAPACITY, cost=-1)
    users = Output(model, "users", max_flow=TARGET, cost=-10)
    Catchment(model, "river", flow=flow).connect(lake)
    lake.connect(users)
    lake.connect(Output(model, "spill"))
    recorders = NumpyArrayStorageRecorder(model, lake), NumpyArrayNodeRecorder(model, users)
    model.run()
    return [np.asarray(recorder.data) for recorder in recorders]


def rows() -> Iterator[Row]:
    model = rc.PeriodicAR.fit(rc.to_volumes(rc.load_inflows("flat_brook"), "day"))
    for what, traces, factor in (("One trace", 1, 10), ("200 traces", 200, 100)):
        inflow = model.sample(100, traces, seed=0)
        ours, our_time = timed(partial(with_rulecurve, inflow), repeats=3)
        theirs, their_time = timed(partial(with_pywr, inflow))
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-6)
        yield speed_up(what, our_time, "pywr", their_time, factor)
