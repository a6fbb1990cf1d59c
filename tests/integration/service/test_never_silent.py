"""Contamination reaches a pager through the real `cwstwin serve` and Mosquitto, whatever else has gone wrong."""

import os
import shutil
import sqlite3
import subprocess
import time
from contextlib import ExitStack, closing, suppress
from datetime import datetime
from pathlib import Path
from types import SimpleNamespace

import pytest

from cwstwin.monitoring import commands
from cwstwin.plan.store import save_plan
from cwstwin.service.client.twin import TwinView
from cwstwin.site.home import Home
from tests.support.fork_plan import SENSORS, fork_plan
from tests.support.pager import Pager
from tests.support.servers import Mosquitto, need, wait_for
from tests.support.twin import Outsider, Twin, cwstwin


@pytest.fixture
def rig(tmp_path):
    save_plan(fork_plan(), tmp_path / "plan")
    with ExitStack() as stack:
        broker, pager = stack.enter_context(Mosquitto(tmp_path / "broker")), stack.enter_context(Pager())
        (tmp_path / "site.toml").write_text(f"[broker]\nurl = '{broker.url}'\n")
        outsider = stack.enter_context(Outsider(broker.port))
        twin = stack.enter_context(Twin(tmp_path / "twin.log", "--config", tmp_path / "site.toml", env=pager.env))
        for sensor in SENSORS:
            outsider.read(sensor, time.time(), 0.0)
        home = tmp_path / "home"
        view = TwinView(home)
        wait_for(lambda: all(sensor.latest for sensor in view.sensors()), "the first readings")
        yield SimpleNamespace(outsider=outsider, pager=pager, twin=twin, view=view, home=home)


def close(rig, **fields):
    incident = wait_for(lambda: rig.view.run().incident).id
    assert rig.view.send(commands.Close(user="op", incident=incident, **fields), timeout_s=60).accepted


def test_wrong_clocks_and_odd_payloads_are_all_notified_and_replay_the_same(rig):
    outsider, pager, now_s = rig.outsider, rig.pager, time.time()
    outsider.read("S1", now_s, 0.5)
    pager.wait("ACT", "Sensor S1", "hydrant H1 and hydrant H2")
    close(rig, false_alarm=True)

    outsider.read("S3", now_s - 86_400, 5.0)
    pager.wait("Sensor S3", "5 mg/L", "clock may be slow")
    assert datetime.fromisoformat(outsider.wait("recommendation", sensor="S3")["open_at"]).timestamp() > now_s
    close(rig)

    outsider.read("S2", now_s - 3600, 0.4)
    assert "ended" not in pager.wait("Sensor S2", "0.4 mg/L")
    assert [sensor.latest["contaminant"].value for sensor in rig.view.sensors()][1] == 0.4
    close(rig)

    outsider.read("S1", 0, ">2", parameter="Arsenic")
    pager.wait("Sensor S1", "over 2 mg/L")
    outsider.read("S2", now_s, 3, unit="grains")
    pager.wait("Sensor S2", "cannot be used: unknown unit 'grains'")
    replayed = cwstwin("replay", "--home", rig.home)
    assert (replayed.returncode, "4 incidents" in replayed.stdout) == (0, True), replayed.stdout + replayed.stderr


def test_a_locked_journal_hides_nothing_behind_the_messages_that_wait_for_it(rig):
    now_s = time.time()
    with closing(sqlite3.connect(rig.home / "journal.sqlite", timeout=60, isolation_level=None)) as other:
        other.execute("BEGIN IMMEDIATE")
        wait_for(lambda: rig.twin.logged("second connection"), "the twin to listen")
        for number in range(50):  # more than the broker sends unacknowledged
            rig.outsider.read("S1", now_s + number / 10, 0.0)
        rig.outsider.read("S3", now_s, 0.5)
        rig.pager.wait("ACT", "open hydrant H3", "Sensor S3", "cannot be written")
        advice = rig.outsider.wait("recommendation", hydrants=["H3"])
    wait_for(lambda: rig.outsider.heard("status")[-1] == {"state": "online"}, "the twin to recover")
    assert rig.view.send(commands.Acknowledge(user="op"), timeout_s=60).accepted
    assert [incident.id for incident in rig.view.incidents()] == [advice["incident"]]
    assert None not in rig.outsider.heard("recommendation")
    assert sum("Sensor S3" in note for note in rig.pager.received) == 1
    assert len(cwstwin("export", "readings", "--home", rig.home).stdout.splitlines()) == 1 + 3 + 51


def alarm_is_notified_and_later_stored(rig, mend):
    rig.outsider.read("S3", time.time(), 0.5)
    rig.pager.wait("ACT", "open hydrant H3", "Sensor S3", "cannot be written")
    rig.outsider.wait("recommendation", hydrants=["H3"])
    mend()
    wait_for(lambda: rig.outsider.heard("status")[-1] == {"state": "online"}, "the twin to recover")
    assert None not in rig.outsider.heard("recommendation")


def test_a_twin_starts_while_its_journal_is_locked(rig):
    rig.twin.kill()
    with closing(sqlite3.connect(rig.home / "journal.sqlite", timeout=60, isolation_level=None)) as other:
        other.execute("BEGIN IMMEDIATE")
        rig.twin.start()
        alarm_is_notified_and_later_stored(rig, other.rollback)
    assert [incident.sensor for incident in rig.view.incidents()] == ["S3"]


@pytest.mark.parametrize("end", [Twin.stop, Twin.kill])
def test_a_twin_starts_on_a_full_disk(rig, tmp_path, end):
    alone = [need("unshare", "util-linux"), "--mount", *(["--map-root-user"] if os.geteuid() else [])]
    if subprocess.run([*alone, "mount", "-t", "tmpfs", "full", tmp_path], capture_output=True).returncode:
        pytest.skip("this machine allows no private mounts")
    end(rig.twin)
    before = shutil.copytree(rig.home, tmp_path / "before")
    fill = (
        'mount -t tmpfs -o size=16m full "$0" && cp -a "$1/." "$0" && ! cp /dev/zero "$0/ballast" && shift && exec "$@"'
    )
    under = [*alone, "sh", "-c", fill, rig.home, before]
    with (tmp_path / "site.toml").open("a") as site:
        site.write("[alarms]\nreturn_min = 7\n")
    with Twin(tmp_path / "full.log", "--config", tmp_path / "site.toml", env=rig.pager.env, under=under) as twin:
        home = Path(f"/proc/{twin.process.pid}/root{rig.home}")
        with suppress(OSError), (home / "more").open("wb", buffering=0) as more:  # what the twin has set free
            while True:
                more.write(bytes(4096))
        alarm_is_notified_and_later_stored(rig, (home / "ballast").unlink)
        assert Home(home).site().alarms.return_min == 7


def test_a_deleted_home_is_put_back_and_a_damaged_journal_is_recovered(rig):
    shutil.rmtree(rig.home, ignore_errors=True)
    rig.outsider.read("S3", time.time(), 0.5)
    rig.pager.wait("Sensor S3", "open hydrant H3")
    rig.pager.wait("has been put back")
    incident = rig.outsider.wait("recommendation")["incident"]
    many = [{"time": time.time() - n, "parameter": "temperature", "value": 9} for n in range(3000)]
    rig.outsider.publish("cwstwin/main/readings/S1", many)
    wait_for(lambda: len(rig.view.trend("S1", "temperature", 0, 4e9, most=9999).series.value) == 3000)
    assert rig.twin.stop() == 0

    journal = rig.home / "journal.sqlite"
    with closing(sqlite3.connect(journal)) as db:
        db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        (root,) = db.execute("SELECT rootpage FROM sqlite_master WHERE name = 'readings'").fetchone()
    with journal.open("r+b") as file:
        file.seek((root - 1) * 4096 + 8)
        file.seek((int.from_bytes(file.read(4)) - 1) * 4096)  # its last page
        file.write(b"\xff" * 4096)
    refused = cwstwin("export", "readings", "--home", rig.home)
    assert (refused.returncode, "cwstwin recover" in refused.stderr, "Traceback" in refused.stderr) == (2, True, False)
    rig.twin.start()
    rig.pager.wait("The journal was damaged", "Some of its readings were lost")
    assert rig.view.run().incident.id == incident
    assert 2800 < len(cwstwin("export", "readings", "--home", rig.home).stdout.splitlines()) < 3004
