"""A real `cwstwin serve` process, and an outside program that talks to it."""

import json
import os
import subprocess
import sys
import threading
from pathlib import Path

from cwstwin.adapters.mqtt.broker import BrokerSettings, make_client
from cwstwin.formatting import iso
from tests.support.servers import wait_for


def cwstwin(*arguments, env=None):
    command = [sys.executable, "-m", "cwstwin", *map(str, arguments)]
    return subprocess.run(
        command, capture_output=True, encoding="utf-8", timeout=180, env={**os.environ, **(env or {})}
    )


class Twin:
    def __init__(self, log, *arguments, env=None, under=()):
        """`under` is a command that ends by becoming the twin."""
        self.log, self.process = Path(log), None
        self._command = [*under, sys.executable, "-m", "cwstwin", "serve", *map(str, arguments)]
        self._env = {**os.environ, **(env or {})}

    def start(self):
        """Returns once it has subscribed."""
        before = self.logged("Subscribed")
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(self._command, stdout=subprocess.DEVNULL, stderr=log, env=self._env)
        try:
            wait_for(lambda: self.logged("Subscribed") > before or self.process.poll() is not None, "the twin")
            assert self.process.poll() is None, self.log.read_text()
        except BaseException:
            self.kill()
            raise
        return self

    def logged(self, text):
        return self.log.read_text(errors="replace").count(text) if self.log.exists() else 0

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        self.process.terminate()
        try:
            return self.process.wait(60)
        finally:
            self.kill()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()


class Outsider:
    """Hears everything under a site's topics. `prepare` may give its client credentials."""

    def __init__(self, port, site="main", prepare=None):
        self.root, self._heard = f"cwstwin/{site}", []
        self.client = make_client(BrokerSettings())
        self.client.reconnect_delay_set(1, 1)
        subscribed = threading.Event()
        self.client.on_connect = lambda *_: self.client.subscribe([(f"{self.root}/#", 1), ("spBv1.0/+/NCMD/+", 0)])
        self.client.on_subscribe = lambda *_: subscribed.set()
        self.client.on_message = lambda _client, _data, message: self._heard.append((message.topic, message.payload))
        if prepare:
            prepare(self.client)
        self.client.connect("127.0.0.1", port)
        self.client.loop_start()
        assert subscribed.wait(60)

    def publish(self, topic, payload, retain=False, qos=1):
        """Returns once the broker has it."""
        payload = payload if isinstance(payload, str | bytes) else json.dumps(payload)
        wait_for(self.client.is_connected, "the broker")
        sent = self.client.publish(topic, payload, qos, retain)
        sent.wait_for_publish(60)
        assert sent.is_published()

    def read(self, sensor, time_s, value, run=None, retain=False, **fields):
        topic = f"{self.root}/drill/{run}/readings/{sensor}" if run else f"{self.root}/readings/{sensor}"
        reading = {"time": iso(time_s), "parameter": "contaminant", "value": value, "unit": "mg/L", **fields}
        self.publish(topic, reading, retain)

    def raw(self, topic):
        return [payload for heard, payload in list(self._heard) if heard == topic]

    def heard(self, name):
        """None stands for a topic that was cleared."""
        return [json.loads(payload) if payload else None for payload in self.raw(f"{self.root}/{name}")]

    def wait(self, name, **wanted):
        def found():
            fitting = (m for m in self.heard(name) if m and all(m.get(key) == value for key, value in wanted.items()))
            return next(fitting, None)

        return wait_for(found, f"{name} with {wanted}", timeout_s=150)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()
