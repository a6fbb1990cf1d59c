import pytest

from cwstwin.live.readings import Quality
from tests.support.desk import at
from tests.support.sparkplug import DOUBLE, INT16, metric, payload, session

VALUES = [{"path": "WQ/As", "parameter": "contaminant"}, {"path": "WQ/ORP", "parameter": "redox"}]


@pytest.fixture
def desk(make_desk):
    desk = make_desk(feeds=[{"topic": "water/rtu/{sensor}", "format": "sparkplug", "values": VALUES}])
    send(desk, 0, "NBIRTH/rtu", 0, session(7))
    for seq, (device, unit) in enumerate([("S1", "mg/L"), ("S2", "ppb")], 1):
        arsenic, redox = metric(0.002, "WQ/As", seq, unit=unit), metric(600, "WQ/ORP", seq + 10, INT16)
        send(desk, 0, f"DBIRTH/rtu/{device}", seq, arsenic, redox, metric(1.0, "Battery", seq + 20))
    return desk


def send(desk, minute, place, seq, *metrics):
    desk.wall_s = at(minute)
    desk.send(f"spBv1.0/water/{place}", payload(at(minute), seq, *metrics))


def wait(desk, minutes):
    for minute in minutes:
        desk.wall_s = at(minute)
        desk.take(desk.decoder.held(desk.wall_s), listening=True)


def last(desk):
    return list(desk.journal.readings(""))[-1]


def requests(desk):
    return [topic for topic, body in desk.decoder.sparkplug.take_requests() if b"Node Control/Rebirth" in body]


def test_aliases_types_and_units_come_from_the_birth(desk):
    send(desk, 1, "DDATA/rtu/S2", 3, metric(-120, alias=12, kind=INT16), metric(3.0, alias=22))
    assert last(desk)[:4] == ("S2", "redox", at(1), -120)
    send(desk, 2, "DDATA/rtu/S2", 4, metric(9.0, alias=2, kind=DOUBLE))
    assert (last(desk).value, desk.incident(), desk.reasons(), requests(desk)) == (0.009, None, [], [])


def test_the_limit_as_a_float32_trips(desk):
    send(desk, 1, "DDATA/rtu/S1", 3, metric(0.01, alias=1))
    assert desk.incident().sensor == "S1"


def test_silence_is_not_staleness_until_the_node_dies(desk):
    wait(desk, range(1, 200, 7))
    assert list(desk.alarms()) == [("S3", "silent")]
    assert last(desk).quality == Quality.HELD
    send(desk, 200, "NDEATH/rtu", None, session(6))
    assert list(desk.alarms()) == [("S3", "silent")]
    send(desk, 200, "NDEATH/rtu", None, session(7))
    assert set(desk.alarms()) == {("S1", "silent"), ("S2", "silent"), ("S3", "silent")}
    wait(desk, [210])
    assert last(desk).time_s == at(197)


def test_a_device_dies_alone_and_comes_back_with_new_aliases(desk):
    send(desk, 1, "DDEATH/rtu/S1", 3)
    assert desk.alarms() == {("S1", "silent"): "unacknowledged"}
    send(desk, 2, "DBIRTH/rtu/S1", 4, metric(0.0, "WQ/As", 11))
    send(desk, 3, "DDATA/rtu/S1", 5, metric(0.5, alias=11))
    assert desk.alarms() == {("S1", "silent"): "returned", ("S1", "contaminant"): "unacknowledged"}


def test_a_missed_message_ends_the_holding_and_asks_for_a_birth_once(desk):
    send(desk, 1, "DDATA/rtu/S1", 9, metric(0.003, alias=1))
    send(desk, 1, "DDATA/rtu/S1", 10, metric(0.004, alias=1))
    wait(desk, [5])
    assert (last(desk)[2:4], requests(desk)) == ((at(1), 0.004), ["spBv1.0/water/NCMD/rtu"])


def test_after_a_restart_no_alias_is_guessed(desk):
    desk.restart()
    send(desk, 1, "DDATA/rtu/S1", 3, metric(0.5, alias=1))
    assert (desk.incident(), requests(desk)) == (None, ["spBv1.0/water/NCMD/rtu"])
    assert "before its birth" in desk.reasons()[0]


def test_bad_null_and_historical_values_are_not_held(desk):
    send(desk, 1, "DDATA/rtu/S1", 3, metric(0.5, alias=1, quality=500), metric(None, alias=11))
    send(desk, 1, "DDATA/rtu/S2", 4, metric(5.0, alias=2, time_s=at(-30), historical=1))
    held = [(r.sensor, r.parameter, r.value) for r in desk.decoder.held(at(5)).items]
    assert sorted(held) == [("S2", "contaminant", 2e-6), ("S2", "redox", 600)]
    assert (desk.incident(), desk.reasons()) == (None, ["WQ/ORP: no value"])
    assert next(desk.journal.readings(""))[2:4] == (at(-30), 0.005)


def test_a_birth_with_an_old_unchanged_value_does_not_look_silent_for_long(desk):
    send(desk, 1, "DBIRTH/rtu/S3", 3, metric(0.0, "WQ/As", 3, time_s=at(-600)))
    wait(desk, [1.1])
    assert last(desk)[:3] == ("S3", "contaminant", at(1.1))


@pytest.mark.parametrize("body", [b"", b"\xff\xff\xff", b"x" * 300_000], ids=["empty", "damaged", "too large"])
def test_an_unreadable_message_may_have_been_a_change_so_nothing_is_held(desk, body):
    desk.send("spBv1.0/water/DDATA/rtu/S1", body)
    assert (desk.decoder.held(at(5)).items, requests(desk)) == ([], ["spBv1.0/water/NCMD/rtu"])


def test_an_unreadable_birth_voids_the_old_aliases(desk):
    desk.send("spBv1.0/water/DBIRTH/rtu/S1", b"\xff\xff\xff")
    send(desk, 1, "DDATA/rtu/S1", 4, metric(600.0, alias=1))
    assert (desk.incident(), "before its birth" in desk.reasons()[0]) == (None, True)
