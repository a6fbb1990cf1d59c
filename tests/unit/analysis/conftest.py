import pytest

from cwstwin.plan.store import load_plan


@pytest.fixture(scope="session")
def village(tiny_plan):
    return load_plan(tiny_plan)


@pytest.fixture(scope="session")
def net3(net3_plan):
    return load_plan(net3_plan)
