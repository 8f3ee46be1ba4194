"""Azurite behind a proxy that answers as Azure does on a bad day."""

import contextlib
import datetime
import http.client
import itertools
import os
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from azure.storage.blob import generate_account_sas
from services import SECRET, Azure

STORE = "az://survey/k"


class Proxy(BaseHTTPRequestHandler):
    """Passes a request on, unless the server's `fault` answers it and says so."""

    def handle_any(self):
        self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.requests.append((self.command, self.path))
        if not self.server.fault(self):
            self.answer(*self.ask_azurite())

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = handle_any

    def ask_azurite(self):
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.server.inner)) as inner:
            inner.request(self.command, self.path, self.body, dict(self.headers))
            reply = inner.getresponse()
            hop_by_hop = ("transfer-encoding", "connection", "keep-alive")
            return (
                reply.status,
                [pair for pair in reply.getheaders() if pair[0].lower() not in hop_by_hop],
                reply.read(),
            )

    def answer(self, status, headers, body):
        self.send_response_only(status)
        for header in headers:
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(body)
        return True

    def refuse(self, status, code):
        return self.answer(status, [], f"<Error><Code>{code}</Code></Error>".encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def proxy(survey, tmp_path_factory, monkeypatch):
    for name in [name for name in os.environ if name.upper().startswith("AZURE_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    azure = Azure(tmp_path_factory.mktemp("service"))
    with contextlib.closing(azure), ThreadingHTTPServer(("127.0.0.1", 0), Proxy, bind_and_activate=False) as server:
        server.request_queue_size = 64
        server.server_bind()
        server.server_activate()
        server.azure, server.inner, server.requests, server.fault = azure, azure.port, [], lambda _: False
        threading.Thread(target=server.serve_forever, daemon=True).start()
        connection = azure.connection.replace(f":{azure.port}/", f":{server.server_port}/")
        monkeypatch.setenv("AZURE_STORAGE_CONNECTION_STRING", connection)
        survey.ok(*survey.prepare, "--out", STORE)
        yield server
        server.shutdown()


def test_only_404_means_missing_and_a_break_goes_on_where_it_was(survey, proxy):
    solve = ["marchenko", STORE, *survey.solve[2:], "--grid", "0,0,200", "--out", "greens", "--overwrite"]
    wanted = survey.ok(*solve)["largest_residual"]
    for status, code, cause in ((409, "BlobArchived", "archived"), (409, "Other", "present state")):
        proxy.fault = lambda request, how=(status, code): "/kernel/c/3/" in request.path and request.refuse(*how)
        for words in (solve, ["info", STORE]):
            done = survey.run(*words)
            assert done.returncode != 0 and cause in done.stderr, done.stderr

    listings = itertools.count()

    def break_off(request):
        # A listing has no ranges to go on from, so only every other one breaks.
        if "comp=list" in request.path and next(listings) % 2:
            return False
        status, headers, body = request.ask_azurite()
        return request.answer(status, headers, body[:1000])

    proxy.fault = lambda request: request.command == "GET" and break_off(request)
    assert survey.ok(*solve)["largest_residual"] == wanted

    proxy.requests.clear()
    proxy.fault = lambda request: "comp=list" in request.path and request.refuse(403, "AuthorizationFailure")
    assert "access is denied" in survey.run(*survey.prepare, "--out", "az://survey/other").stderr
    assert sum("comp=list" in path for _, path in proxy.requests) == 1


def test_overwriting_waits_for_its_copies_and_deletes_many_objects_at_a_time(survey, proxy):
    def copy_later(request):
        request.answer(202, [("x-ms-copy-status", "pending"), ("Content-Length", "0")], b"")
        time.sleep(0.3)
        return request.ask_azurite()

    objects = len(proxy.azure.names("k/"))
    proxy.requests.clear()
    proxy.fault = lambda request: "x-ms-copy-source" in request.headers and copy_later(request)
    survey.ok(*survey.prepare, "--scale", 2, "--out", STORE, "--overwrite")
    assert survey.ok("info", STORE)["complete"] and proxy.azure.names("k.") == []
    assert sum(command in ("DELETE", "POST") for command, _ in proxy.requests) < objects / 4


def test_a_connection_string_may_hold_a_signature_and_no_account(survey, proxy, monkeypatch):
    expiry = datetime.datetime.now(datetime.UTC) + datetime.timedelta(hours=1)
    signature = generate_account_sas("tests", SECRET, "sco", "rl", expiry)
    endpoint = f"http://127.0.0.1:{proxy.server_port}/tests/"
    monkeypatch.setenv("AZURE_STORAGE_CONNECTION_STRING", f"BlobEndpoint={endpoint};SharedAccessSignature={signature}")
    assert survey.ok("info", STORE)["complete"]
