"""The built wheel, installed outside the checkout in a folder where nothing can be cached."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.support.browser import chromium, visit
from tests.support.servers import free_port, wait_for
from tests.support.studies import VILLAGE, command, run_command

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """Options for a subprocess that then runs the wheel's copy, with this environment's dependencies."""
    folder = tmp_path_factory.mktemp("wheel")
    python = [sys.executable, "-m"]
    subprocess.run([*python, "build", "--no-isolation", "--outdir", folder, ROOT], check=True, capture_output=True)
    target = ["--no-deps", "--no-index", "--no-compile", "--target", folder / "site"]
    subprocess.run([*python, "pip", "install", *target, *folder.glob("*.whl")], check=True, capture_output=True)
    for package in (folder / "site").rglob("__init__.py"):
        (package.parent / "__pycache__").touch()  # unlike permissions, this stops root too
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    return {
        "cwd": folder,
        "env": environment | {"PYTHONPATH": str(folder / "site"), "XDG_CACHE_HOME": str(folder / "cache")},
    }


def test_it_holds_one_package_with_the_example_files(installed):
    site = installed["cwd"] / "site"
    where = subprocess.check_output(
        [sys.executable, "-c", "import cwstwin; print(cwstwin.__file__)"], text=True, **installed
    )
    assert Path(where.strip()).parent == site / "cwstwin"
    assert {path.name.split("-")[0] for path in site.iterdir()} == {"bin", "cwstwin"}
    assert run_command("init", VILLAGE, **installed).returncode == 0


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache is elsewhere")
def test_kernels_are_compiled_once_into_the_users_cache(installed):
    folder = installed["cwd"]
    (folder / "events.csv").write_text("event,node,start_min,duration_min,mass_kg\n1,R,0,60,1\n")
    logged = installed | {"env": installed["env"] | {"NUMBA_DEBUG_CACHE": "1"}}
    for _ in range(2):
        said = run_command("simulate", VILLAGE, "--events", "events.csv", "--out", "out", **logged).stdout
    assert f"data loaded from '{folder / 'cache'}" in said
    assert "data saved" not in said


def test_the_demo_shows_its_dashboard(installed, tiny_plan):
    log, port = installed["cwd"] / "demo.log", free_port()
    arguments = command("demo", "--plan", tiny_plan, "--port", port, "--no-browser")
    with log.open("wb") as output, subprocess.Popen(arguments, stdout=output, stderr=output, **installed) as demo:
        try:
            wait_for(lambda: "dashboard is at" in log.read_text() or demo.poll() is not None, "the demo", 200)
            assert demo.poll() is None, log.read_text()
            with chromium() as browser, visit(browser, f"http://127.0.0.1:{port}") as page:
                expect(page.locator(".drill-strip")).to_contain_text("running")
                expect(page.locator(".tile").first).to_be_visible()
        finally:
            demo.send_signal(signal.SIGTERM if os.name == "nt" else signal.SIGINT)
