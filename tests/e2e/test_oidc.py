"""Signing in through Streamlit's OIDC login, against a provider of the test's own."""

import json
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlencode, urlsplit

import pytest
from playwright.sync_api import expect

from tests.support.browser import Dashboard, button, chromium, visit
from tests.support.servers import free_port


@contextmanager
def provider(email):
    """Signs everyone in as `email`, at once."""
    jwt, jwk = pytest.importorskip("joserfc.jwt"), pytest.importorskip("joserfc.jwk")
    key, asked = jwk.RSAKey.generate_key(2048, {"kid": "1"}), {}

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            address = urlsplit(self.path)
            if address.path == "/authorize":
                asked.update(parse_qsl(address.query))
                self.send_response(302)
                self.send_header(
                    "Location", f"{asked['redirect_uri']}?{urlencode({'code': 'c', 'state': asked['state']})}"
                )
                self.end_headers()
            elif address.path == "/keys":
                self.answer({"keys": [key.as_dict(private=False)]})
            else:
                endpoints = {"authorization_endpoint": "authorize", "token_endpoint": "token", "jwks_uri": "keys"}
                self.answer({"issuer": url, **{name: f"{url}/{path}" for name, path in endpoints.items()}})

        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            now = int(time.time())
            claims = {"iss": url, "sub": "1", "aud": "cwstwin", "iat": now, "exp": now + 600, "email": email}
            token = jwt.encode({"alg": "RS256", "kid": "1"}, claims | {"nonce": asked["nonce"]}, key)
            self.answer({"access_token": "a", "token_type": "Bearer", "id_token": token})

        def answer(self, body):
            self.send_response(200)
            self.send_header("Content-Type", "application/json")
            self.end_headers()
            self.wfile.write(json.dumps(body).encode())

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield url
        finally:
            server.shutdown()


def test_nothing_is_shown_until_the_user_has_signed_in(tmp_path):
    port = free_port()
    (tmp_path / "site.toml").write_text(
        '[dashboard]\nlogin = "oidc"\noidc_file = "oidc.toml"\noperators = ["operator-1@example.org"]'
    )
    with provider("operator-1@example.org") as url:
        (tmp_path / "oidc.toml").write_text(
            f'[auth]\nredirect_uri = "http://127.0.0.1:{port}/oauth2callback"\ncookie_secret = "{"k" * 32}"\n'
            f'client_id = "cwstwin"\nclient_secret = "s"\nserver_metadata_url = "{url}/metadata"'
        )
        with (
            chromium() as browser,
            Dashboard(tmp_path / "dashboard.log", "--config", tmp_path / "site.toml", port=port) as dashboard,
            visit(browser, dashboard.url) as page,
        ):
            expect(page.get_by_text("Sign in to see")).to_be_visible()
            expect(page.locator(".banner")).to_have_count(0)
            button(page, "Sign in").click()
            expect(page.locator(".clock")).to_contain_text("operator-1@example.orgoperator")
            expect(page.locator(".notice")).to_contain_text("The twin is down")
            button(page, "Sign out").click()
            expect(page.get_by_text("Sign in to see")).to_be_visible()
