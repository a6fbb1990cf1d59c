"""The shipped broker and proxy configurations, run for real with only their paths and addresses changed."""

import getpass
import re
import subprocess
from pathlib import Path

from tests.support.servers import Mosquitto, _Server, free_port, need

SERVICES = Path(__file__).resolve().parents[2] / "services"


def password(account):
    return f"{account}0secret"


class ShippedBroker(Mosquitto):
    """`port` is the containers' listener, and `field_port` the published one."""

    def __init__(self, folder, devices=()):
        super().__init__(folder)
        self.field_port = free_port()
        for name in ("config", "data", "run"):
            (self.folder / name).mkdir()
        for name in ("acl", "mosquitto.conf", "start.sh"):
            text = (SERVICES / "mosquitto" / name).read_text().replace("/mosquitto/", f"{self.folder}/")
            text = text.replace("exec mosquitto", f"exec {self.command[0]}")
            ports = {"1883": self.port, "1884": self.field_port}
            text = re.sub(
                r"(?m)^listener (\d+)$", lambda line, ports=ports: f"listener {ports[line[1]]} 127.0.0.1", text
            )
            user = f"user {getpass.getuser()}\n" if name == "mosquitto.conf" else ""
            (self.folder / "config" / name).write_text(user + text)
        accounts = self.folder / "data" / "devices"
        accounts.touch(0o600)
        for device in devices:
            subprocess.run(["mosquitto_passwd", "-b", accounts, device, password(device)], check=True)
        secrets = [f"{name.upper()}_PASSWORD={password(name)}" for name in ("twin", "dashboard", "emulator", "gateway")]
        self.command = ["env", *secrets, "sh", str(self.folder / "config" / "start.sh")]


class ShippedProxy(_Server):
    def __init__(self, folder, dashboard_port, secret, users):
        program = need("nginx", "nginx-light")
        super().__init__(folder)
        self.url = f"http://127.0.0.1:{self.port}"
        (self.folder / "users").write_text("".join(f"{user}:{{PLAIN}}{password(user)}\n" for user in users))
        text = (SERVICES / "proxy" / "default.conf.template").read_text()
        for shipped, here in {
            "${PROXY_SECRET}": secret,
            "/etc/nginx/site": str(self.folder),
            "listen 8080": f"listen 127.0.0.1:{self.port}",
            ":8081;": f":{free_port()};",
            "dashboard:8501": f"127.0.0.1:{dashboard_port}",
        }.items():
            assert shipped in text
            text = text.replace(shipped, here)
        scratch = "".join(f"{kind}_temp_path {kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
        config = self.folder / "nginx.conf"
        config.write_text(
            f"daemon off; master_process off; pid nginx.pid; events {{}} http {{ access_log off; {scratch}\n{text} }}"
        )
        self.command = [program, "-e", "stderr", "-p", str(self.folder), "-c", str(config)]

    _probe = Mosquitto._probe
