import pytest

import rulecurve as rc


@pytest.fixture(scope="session")
def furnas():
    """Furnas's monthly inflow volumes."""
    return rc.to_volumes(rc.load_inflows("furnas"), "month")


@pytest.fixture(params=["highs", "glpk"])
def solver(request):
    return request.param
