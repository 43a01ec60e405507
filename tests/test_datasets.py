import numpy as np
import pytest
from helpers import refused
from pytest import approx

import rulecurve as rc

# Checksum of the record, dead and full storage, lowest and highest level, tailwater, MW.
PLANTS = {
    "furnas": (949_210, 5733, 22950, 750, 768, 672.2, 1216),
    "emborcacao": (499_112, 4669, 17725, 615, 661, 520.7, 1192),
    "nova_ponte": (307_067, 2412, 12792, 775.5, 815, 696.3, 510),
    "itumbiara": (1_601_383, 4573, 17027, 495, 520, 434.5, 2082),
    "tres_marias": (701_369, 4250, 19528, 549.2, 572.5, 515.9, 396),
}


@pytest.mark.parametrize("name", PLANTS)
def test_plants_match_the_operators_figures(name):
    total, dead, full, low, high, tailwater, megawatts = PLANTS[name]
    record, reservoir = rc.load_inflows(name), rc.load_reservoir(name)
    assert (len(record), record.sum()) == (1056, total)
    assert (reservoir.dead_storage, reservoir.capacity) == (dead, full)
    assert reservoir.plant.installed == megawatts
    head = reservoir.plant.head
    assert head([dead, full]) == approx([low - tailwater - 1, high - tailwater - 1], abs=0.8)
    # Area integrated over level must give the storage back.
    assert np.trapezoid(reservoir.area.value, head.value) == approx(full - dead, rel=0.04)


def test_flat_brook():
    record = rc.load_inflows("flat_brook")
    assert record.mean() == approx(3.30, abs=0.005)
    assert len(rc.to_volumes(record, "year")) == 80


def test_a_loaded_record_is_the_callers_own():
    record = rc.load_inflows("furnas")
    record.iloc[:] = 0
    assert rc.load_inflows("furnas").min() > 0


def test_unknown_names():
    with refused("'nile'.*'furnas'"):
        rc.load_inflows("nile")
    with refused("with furnas is 'trenton'"):
        rc.load_inflows(["furnas", "trenton"])
    with refused("'flat_brook'.*'furnas'"):
        rc.load_reservoir("flat_brook")
