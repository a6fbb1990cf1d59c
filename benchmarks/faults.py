"""1,000 faults in the real twin, broker, database and disk, while sensors report and now and then trip.

python -m benchmarks.faults [--small]

Four installations run side by side, and the faults in each overlap. A home is on a small file system that is mounted
for this run alone, so it needs Linux.
It exits with 1 if a reading that the broker acknowledged is lost, if an alarm is missed or raised twice, or if the
twin ends by itself.
"""

import os
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path

from benchmarks.faults_rig import Disk, ForkedTwin, Sensors
from benchmarks.measure import row, start
from cwstwin.adapters.influx.client import Influx, InfluxError, InfluxSettings
from cwstwin.adapters.journal.reader import read_journal
from cwstwin.errors import InputError
from cwstwin.plan.store import save_plan
from tests.support.deployment import ShippedBroker, password
from tests.support.fork_plan import fork_plan
from tests.support.pager import Pager
from tests.support.servers import InfluxDB, wait_for

INSTALLATIONS = 4
SHARES = {"twin killed": 25, "broker restarted": 25, "broker killed": 5, "InfluxDB killed": 25, "disk full": 20}
MEAN_GAP_S = 0.5
LONGEST_OUTAGE_S = 1.5
SETTLE_S = 180
IN_NAMESPACE = "CWSTWIN_OWN_MOUNTS"


class Installation(ExitStack):
    """Each fault breaks one part, and returns what mends it. It returns None if that part is not there to break."""

    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        self.disk = self.enter_context(Disk(folder / "disk"))
        self.journal = self.disk.folder / "home" / "journal.sqlite"
        self.broker = self.enter_context(ShippedBroker(folder / "broker"))
        self.influxdb = self.enter_context(InfluxDB(folder / "influxdb"))
        self.pager = self.enter_context(Pager())
        save_plan(fork_plan(), folder / "plan")
        (folder / "site.toml").write_text(
            f"home = 'disk/home'\n[broker]\nurl = '{self.broker.url}'\n[influxdb]\nurl = '{self.influxdb.url}'\n"
            "[alarms]\nreturn_min = 0\n"  # so that each reading over the limit is an alarm of its own
        )
        secrets = {"CWSTWIN_BROKER_USER": "twin", "CWSTWIN_BROKER_PASSWORD": password("twin")}
        self.twin = self.enter_context(ForkedTwin(folder, {**secrets, **self.pager.env}))
        wait_for(lambda: self.twin.has_logged("Subscribed"), "the twin")
        self.sensors = self.enter_context(Sensors(self.broker.port, self.pager))
        self.faults = dict(
            zip(
                SHARES,
                (self.kill_twin, self.restart_broker, self.kill_broker, self.kill_influxdb, self.fill_disk),
                strict=True,
            )
        )

    def kill_twin(self):
        # Most kills should find it at work, and not still starting.
        if not self.twin.is_alive() or random.random() > (0.4 if self.twin.has_logged("Subscribed") else 0.03):
            return None
        self.twin.kill()
        return self.twin.start

    def restart_broker(self):
        if self.broker.process is None or not self.sensors.is_heard():
            return None
        self.broker.stop()
        return self.broker.start

    def kill_broker(self):
        """It comes back as it was when it last saved, and delivers old messages again.

        What only the broker had would be lost with it, so the sensors first wait for the twin to catch up.
        """
        if self.broker.process is None or self.disk.is_full or not (self.twin.is_alive() and self.sensors.is_heard()):
            return None
        with self.sensors.paused():
            wait_for(lambda: self.twin.supervise() or self.is_caught_up(), "the twin to catch up", SETTLE_S)
            self.broker.process.kill()
            self.broker.stop()
        return self.broker.start

    def kill_influxdb(self):
        if self.influxdb.process is None:
            return None
        self.influxdb.process.kill()
        self.influxdb.stop()
        return self.influxdb.start

    def fill_disk(self):
        if self.disk.is_full or not self.twin.is_alive() or not self.twin.has_logged("Subscribed"):
            return None
        self.twin.mark()
        self.disk.fill(self.journal)
        try:
            wait_for(lambda: self.twin.has_logged("journal cannot be written", since_mark=True), timeout_s=3)
        except TimeoutError:  # it had room left in its files, so this was no fault
            self.disk.free()
            return None
        return self.disk.free

    def is_caught_up(self):
        with suppress(InputError), read_journal(self.journal) as journal:
            (stored,) = journal.db.execute("SELECT count(*) FROM readings").fetchone()  # IDs skip at each repeat
            return self.sensors.unacknowledged == 0 and stored >= len(self.sensors.acknowledged)
        return False

    def exported(self):
        with suppress(InfluxError):
            rows = Influx(InfluxSettings(url=self.influxdb.url), 60).query("SELECT value, sensor FROM readings")
            return {(sensor, round(time_us / 1000), value) for time_us, value, sensor in rows}
        return set()


def inject(installation, due):
    """Returns how many faults of each kind there were, and how many began while another lasted."""
    done, repairs = Counter(), []
    while due or repairs:
        time.sleep(random.expovariate(1 / MEAN_GAP_S))
        for repair in [repair for repair in repairs if repair[0] <= time.monotonic()]:
            repairs.remove(repair)
            repair[1]()
        installation.twin.supervise()
        for kind in dict.fromkeys(due[:8]):
            if mend := installation.faults[kind]():
                due.remove(kind)
                done.update({kind: 1, "Faults that began during another": bool(repairs)})
                repairs.append((time.monotonic() + random.uniform(0, LONGEST_OUTAGE_S), mend))
                if len(due) % 25 == 0:
                    print(f"Installation {installation.folder.name}: {len(due)} faults to go", file=sys.stderr)
                break
    return done


def judge(installation):
    """What was done, and what went wrong."""
    sensors = installation.sensors

    def has_settled():
        installation.twin.supervise()
        return installation.is_caught_up() and not sensors.untold() and installation.exported() >= sensors.acknowledged

    with sensors.paused():
        with suppress(TimeoutError):
            wait_for(has_settled, timeout_s=SETTLE_S)
        sent, exported, untold = set(sensors.acknowledged), installation.exported(), len(sensors.untold())
        tripped = Counter(trip[:2] for trip in sensors.trips)
        with read_journal(installation.journal) as journal:
            stored = Counter((r.sensor, round(r.time_s * 1000), r.value) for r in journal.readings(""))
            alarms = [alarm for alarm in journal.alarms_since("", 0) if alarm.priority == "high"]
            is_damaged = journal.db.execute("PRAGMA integrity_check").fetchone()[0] != "ok"
    raised = Counter((alarm.sensor, round(alarm.raised_s * 1000)) for alarm in alarms)
    work = {
        "Readings that the broker acknowledged": len(sent),
        "Readings over the limit": tripped.total(),
    }
    return work, {
        "Times that the twin ended by itself": installation.twin.own_exits,
        "Readings missing from the journal": len(sent - set(stored)),
        "Readings in the journal twice, or never sent": (stored - Counter(sent)).total(),
        "Readings missing from InfluxDB": len(sent - exported),
        "Alarms missing from the journal": (tripped - raised).total(),
        "Alarms never published, or never notified": untold,
        "Alarms raised twice, or with no cause": (raised - tripped).total(),
        "Damaged journals": int(is_damaged),
    }


def run_one(folder, due):
    folder.mkdir()
    with Installation(folder) as installation:
        done = inject(installation, due)
        work, failures = judge(installation)
        if any(failures.values()):
            kept = tempfile.mkdtemp(prefix="cwstwin-faults-")
            subprocess.run(["cp", "-r", installation.twin.log, installation.journal.parent, kept], check=True)
            print(f"The log and home of a twin that failed are in {kept}.", file=sys.stderr)
    return {**done, **work}, failures


def main():
    if IN_NAMESPACE not in os.environ:
        as_root = [] if os.geteuid() == 0 else ["--map-root-user"]
        command = ["unshare", "--mount", *as_root, sys.executable, "-m", "benchmarks.faults", *sys.argv[1:]]
        sys.exit(subprocess.run(command, env={**os.environ, IN_NAMESPACE: "1", "no_proxy": "127.0.0.1"}).returncode)
    options = start(__doc__)
    due = [kind for kind, share in SHARES.items() for _ in range(share // 3 if options.small else share * 10)]
    random.shuffle(due)
    work, failures = Counter(), Counter()
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(INSTALLATIONS) as pool:
        runs = [pool.submit(run_one, Path(scratch, str(n)), due[n::INSTALLATIONS]) for n in range(INSTALLATIONS)]
        for run in runs:
            work.update(run.result()[0])
            failures.update(run.result()[1])
    faults = {kind: work.pop(kind) for kind in SHARES}
    row("Faults", f"{sum(faults.values()):,}: " + ", ".join(f"{kind} {count}" for kind, count in faults.items()))
    for name, count in work.items():
        row(name, f"{count:,}")
    for name, count in failures.items():
        row(name, str(count), "0", count == 0)
    sys.exit(any(failures.values()))


if __name__ == "__main__":
    main()
