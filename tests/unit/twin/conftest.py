import pytest

from tests.support.desk import Desk


@pytest.fixture
def make_desk(tmp_path):
    desks = []

    def make(folder=tmp_path, **settings):
        desks.append(Desk(folder, **settings))
        return desks[-1]

    yield make
    for desk in desks:
        desk.journal.close()


@pytest.fixture
def desk(make_desk):
    return make_desk()
