"""The client behind an unreliable proxy."""

import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from jumpchain.client import Client, InvalidRequest, Unauthorized, Unavailable
from tests.plots.jobs import JOBS


@pytest.fixture
def proxy(server):
    """Passes requests on to the server, but first commits its `faults`: a status to answer, or "lose" an answer."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            relay.seen.append((time.monotonic(), self.headers))
            fault = relay.faults.pop(0) if relay.faults else None
            status, content = fault, b"<html>Not now</html>"
            if not isinstance(fault, int):
                answer = server.http.request(self.command, self.path, content=body, headers=dict(self.headers))
                relay.answers.append(answer.json())
                status, content = answer.status_code, answer.content
            if fault != "lose":
                self.send_response(status)
                self.send_header("Retry-After", "1" if fault == 429 else "0")
                self.end_headers()
                self.wfile.write(content)

        do_GET = do_POST

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as relay:
        relay.faults, relay.seen, relay.answers, relay.url = [], [], [], f"127.0.0.1:{relay.server_port}"
        threading.Thread(target=relay.serve_forever, args=(0.02,), daemon=True).start()
        yield relay
        relay.shutdown()


def test_a_lost_answer_does_not_start_a_second_job(proxy):
    proxy.faults += ["lose", 502]
    job = Client(proxy.url).submit(JOBS["ensemble"] | {"seed": None})
    assert [answer["id"] for answer in proxy.answers] == [job.id, job.id]
    assert job.result().trajectories == 200


def test_retry_after_is_honoured(proxy):
    proxy.faults.append(429)
    assert Client(proxy.url).examples()
    assert proxy.seen[1][0] - proxy.seen[0][0] >= 1


@pytest.mark.parametrize(("fault", "says"), [(503, "503"), ("lose", "No answer from")])
def test_retries_end(proxy, fault, says):
    proxy.faults += [fault] * 5
    with pytest.raises(Unavailable, match=says):
        Client(proxy.url, retries=1).examples()
    assert len(proxy.seen) == 2


def test_the_server_is_not_asked_to_wait_past_the_http_timeout(proxy):
    with Client(proxy.url, http_timeout=8) as client:
        job = client.submit(JOBS["ensemble"])
        job.status = "running"
        job.wait(progress=False)
    assert proxy.seen[-1][1]["Prefer"].endswith("wait=4")


def test_a_refusal_is_not_repeated(proxy):
    with pytest.raises(InvalidRequest):
        Client(proxy.url).submit({"kind": "nonsense"})
    assert len(proxy.seen) == 1


def test_the_address_and_key_come_from_the_environment(proxy, monkeypatch):
    monkeypatch.setenv("JUMPCHAIN_URL", proxy.url)
    monkeypatch.setenv("JUMPCHAIN_API_KEY", "sesame\n")
    proxy.faults.append(401)
    with pytest.raises(Unauthorized):
        Client().examples()
    assert proxy.seen[0][1]["Authorization"] == "Bearer sesame"
