import http.client
import json
import os
import re
import subprocess
import sys
import time
from dataclasses import dataclass
from email.message import Message

import psutil
import pytest

TOKEN = "a-token-for-the-tests-only"
DEADLINE = 240  # seconds: only a hang gets this far


@dataclass
class Answer:
    status: int
    headers: Message
    body: bytes

    def json(self):
        return json.loads(self.body)

    def refuses(self, status, cause):
        assert self.status == status, self.body
        assert cause in self.json()["detail"]


def wait_for(condition):
    began = time.monotonic()
    while not (found := condition()):
        assert time.monotonic() - began < DEADLINE
        time.sleep(0.02)
    return found


class Service:
    """A real `sweep serve` on 127.0.0.1."""

    wait_for = staticmethod(wait_for)

    def __init__(self, folder, arguments, token):
        self.folder, self.token, self.port = folder, token, 0
        self.command = [sys.executable, *arguments, "--folder", str(folder)]
        self.environment = os.environ | {"SWEEP_TOKEN": token or ""}
        self.start()

    def start(self):
        self.process = subprocess.Popen(
            [*self.command, "--port", str(self.port)], env=self.environment, stdout=subprocess.PIPE, text=True
        )
        with self.process.stdout as lines:
            self.url, port = re.search(r"(http://127\.0\.0\.1:(\d+))", lines.readline()).groups()
        self.port = int(port)

    def stop(self):
        self.process.terminate()
        self.process.wait(DEADLINE)

    def children(self, role):
        found = psutil.Process(self.process.pid).children()
        return [child for child in found if f"sweep.service.{role}" in child.cmdline()]

    def ask(self, method, path, body=None, **headers):
        """The path goes as it is written. A header that is None is left out."""
        usual = {"Authorization": self.token and f"Bearer {self.token}", "Content-Type": "application/toml"}
        headers = usual | {name.replace("_", "-"): value for name, value in headers.items()}
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=DEADLINE)
        try:
            body = body.encode() if isinstance(body, str) else body
            connection.request(method, path, body, {k: v for k, v in headers.items() if v is not None})
            answer = connection.getresponse()
            return Answer(answer.status, answer.headers, answer.read())
        finally:
            connection.close()

    def submit(self, job, **headers):
        answer = self.ask("POST", "/jobs", job, **headers)
        assert answer.status in (200, 201), answer.body
        return answer.json()["id"]

    def status(self, id):
        return self.ask("GET", f"/jobs/{id}").json()

    def until(self, id, condition):
        def reached():
            status = self.status(id)
            assert condition(status) or status["state"] in ("queued", "running"), status
            return condition(status) and status

        return wait_for(reached)


@pytest.fixture(scope="session")
def start_service(tmp_path_factory):
    started = []

    def start(*options, token=None, program=("-m", "sweep.cli", "serve")):
        folder = tmp_path_factory.mktemp("service") / "jobs"
        started.append(Service(folder, [*program, *options], token))
        return started[-1]

    yield start
    for service in started:
        service.stop()


@pytest.fixture(scope="session")
def service(start_service):
    return start_service("--max-queue", "2", token=TOKEN)


@pytest.fixture(scope="session")
def job():
    return """
name = "<script>alert(1)</script>"
model = "holling_tanner"
parameters = { A = 0.2, C = 0.41, Q = 0.5, S = 0.1379 }
[initial]
u = { start = 0.001, stop = 1, num = 20 }
v = { start = 0.001, stop = 1, num = 24 }
"""


@pytest.fixture(scope="session")
def finished(service, job):
    """The id of `job`, once it is done."""
    id = service.submit(job)
    service.until(id, lambda status: status["state"] == "done")
    return id
