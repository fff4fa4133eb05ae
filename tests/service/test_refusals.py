import base64
import json
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import pytest

from sweep.cli import main

# `sweep serve`, with limits that have no option made small.
STRICT = """
import sys
from pathlib import Path
from sweep.service.limits import Limits
from sweep.service.server import serve
limits = Limits(upload_seconds=1, check_seconds=2, check_bytes=2**27, submissions=1)
serve(Path(sys.argv[2]), host="127.0.0.1", port=0, token=None, limits=limits)
"""


@pytest.fixture(scope="module")
def strict(start_service):
    return start_service(program=("-c", STRICT))


@pytest.fixture
def serve(monkeypatch, tmp_path, capsys):
    """Runs a `sweep serve` that must be refused, and gives the reason. It cannot bind."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SWEEP_TOKEN", raising=False)
    bind = socket.create_server

    def on_loopback(address, **options):
        assert address[0] == "127.0.0.1"
        return bind(address, **options)

    monkeypatch.setattr(socket, "create_server", on_loopback)

    def call(*options):
        with pytest.raises(SystemExit) as stopped:
            main(["serve", *options])
        assert stopped.value.code == 2 and not list(tmp_path.iterdir())
        return capsys.readouterr().err

    return call


@pytest.mark.parametrize("host", ["0.0.0.0", "::", ""])
def test_any_address_but_loopback_needs_a_token(serve, host):
    assert "needs a token" in serve("--host", host)


def test_a_service_that_cannot_start_says_why(serve, service, monkeypatch):
    assert "Choose another --host or --port" in serve("--port", str(service.port))
    assert "Another service" in serve("--port", "0", "--folder", str(service.folder))
    assert "Did you mean 'gpu'" in serve("--device", "GPU")
    monkeypatch.setenv("SWEEP_TOKEN", "short")
    assert "at least 16" in serve()
    monkeypatch.setitem(sys.modules, "uvicorn", None)
    assert 'pip install "omega-sweep[service]"' in serve()


def test_every_route_needs_the_token(service, finished):
    paths = service.ask("GET", "/openapi.json").json()["paths"]
    routes = [(method.upper(), path) for path, methods in paths.items() for method in methods]
    routes += [("POST", "/form"), ("GET", "/jobs/{id}/page"), ("GET", "/static/form.js")]
    for method, path in [*routes, ("GET", "/"), ("GET", "/docs"), ("GET", "/openapi.json")]:
        answer = service.ask(method, path.format(id=finished, key="zarr.json", path=""), Authorization=None)
        answer.refuses(401, "token is missing")
        assert answer.headers["WWW-Authenticate"].startswith("Basic")


def test_the_token_is_a_bearer_or_a_password(service):
    def basic(text):
        return "Basic " + base64.b64encode(text.encode()).decode()

    token = service.token
    for wrong in [
        f"Bearer {token[:-1]}",
        f"Bearer {token}x",
        "Bearer é",
        "Basic é",
        basic(f"{token}:"),
        token,
    ]:
        service.ask("GET", "/jobs", Authorization=wrong).refuses(401, "token is wrong")
    for right in [f"bearer {token}", basic(f"anyone:{token}"), basic(f":{token}")]:
        assert service.ask("GET", "/jobs", Authorization=right, Host="gpu.example").status == 200


def test_without_a_token_only_loopback_names_are_served(strict):
    for host in ["site.example", "localhost.site.example", "127.0.0.1.site.example:80", "[", ""]:
        strict.ask("GET", "/jobs", Host=host).refuses(403, "Host")
    for host in ["localhost:9000", "127.0.0.1", "[::1]:1"]:  # a tunnel has a port of its own
        assert strict.ask("GET", "/jobs", Host=host).json() == []


def test_another_site_cannot_submit_cancel_or_delete(service, job, finished):
    for method, path in [
        ("POST", "/jobs"),
        ("POST", "/form"),
        ("POST", f"/jobs/{finished}/cancel"),
        ("DELETE", f"/jobs/{finished}"),
    ]:
        for origin in ["https://site.example", "null", "http://127.0.0.1:1", f"{service.url}.site.example"]:
            service.ask(method, path, Origin=origin).refuses(403, "Another site")
        service.ask(method, path, Sec_Fetch_Site="same-site").refuses(403, "Another site")
    for form in ["text/plain", "application/x-www-form-urlencoded", "multipart/form-data", None]:
        service.ask("POST", "/jobs", job, Content_Type=form).refuses(415, "application/toml")
    assert service.submit(job, Origin=service.url, Sec_Fetch_Site="same-origin") == finished
    headers = service.ask("GET", "/jobs", Origin="https://site.example").headers
    assert "Access-Control-Allow-Origin" not in headers
    assert headers["Cross-Origin-Resource-Policy"] == "same-origin"


def test_a_job_names_no_code_file_or_output(service, tmp_path):
    table, mark = tmp_path / "points.csv", tmp_path / "mark"
    table.write_text("C,S\n0.41,0.1379\n")
    model, fixed = {"model": "holling_tanner"}, {"A": 0.2, "C": 0.41, "Q": 0.5, "S": 0.1379}
    before = service.ask("GET", "/jobs").json()
    for job, cause in [
        ({"model": {"function": "math:sin"}}, "only as text"),
        ({"model": "math:sin"}, "Unknown"),
        ({"model": {"equations": {"x": f"open({str(mark)!r}, 'w')"}}}, "at character"),
        (model | {"parameters": fixed, "solver": "os.system"}, "Unknown solver"),
        (model | {"parameters": {"table": str(table), "A": 0.2, "Q": 0.5}}, "no file may be read"),
        (model | {"parameters": fixed, "store": str(mark)}, "'store'"),
        (model | {"parameters": fixed, "output": str(mark)}, "'output'"),
        (model | {"parameters": fixed | {"\ud800": 1}}, "Unknown"),
    ]:
        service.ask("POST", "/jobs", json.dumps(job), Content_Type="application/json").refuses(422, cause)
    for body, cause in [
        ("tristable", "TOML"),
        (str(table), "TOML"),
        (b"a\xff", "UTF-8"),
        ("a=" + "[" * 9999, "deep"),
    ]:
        service.ask("POST", "/jobs", body).refuses(422, cause)
    assert not mark.exists() and service.ask("GET", "/jobs").json() == before


def test_the_form_reads_no_file_and_has_the_limits_of_a_job(service, job, tmp_path):
    (tmp_path / "mine.toml").write_text(job)
    before = service.ask("GET", "/jobs").json()

    def review(form, **headers):
        return service.ask("POST", "/form", json.dumps(form), **headers)

    review({"example": str(tmp_path / "mine.toml")}).refuses(422, "Unknown example")
    for form in [], {"equations": 1}, {"equations": "\ud800"}:
        review(form).refuses(422, "table of texts")
    review({}, Content_Type="text/plain").refuses(415, "application/json")
    service.ask("POST", "/form", Content_Length=str(2**23)).refuses(413, "bytes")
    form = review({"example": "tristable"}).json()["filled"]
    answer = review(form | {"start.u.num": "1e5", "start.v.num": "1e5"}).json()
    assert answer["job"] is None and "this service's limit" in answer["errors"]["job"]
    terms = "+".join(f"α{i}" for i in range(500))  # its answer is longer than a pipe's usual line
    assert len(review({"equations": f"x' = {terms}", "domain": "é" * 501}).json()["errors"]) == 502
    assert service.ask("GET", "/jobs").json() == before
    for name in "..", "%2e%2e%2fapp.py", "nothing.js":
        assert service.ask("GET", f"/static/{name}").status == 404


def test_nothing_outside_a_job_folder_is_served(service, finished):
    private = service.folder.parent / "private.txt"
    private.write_text("not for the web")
    for part in ["store.zarr", "atlas"]:
        link = service.folder / finished / part / "link"
        link.symlink_to(private)
        keys = ["../../../private.txt", "%2e%2e%2f" * 3 + "private.txt", quote(str(private)), "link"]
        for key in [*keys, "../status.json", "../worker.log", "%00", "x" * 5000]:
            service.ask("GET", f"/jobs/{finished}/{part}/{key}").refuses(404, "no file")
        assert b"not for the web" not in service.ask("GET", f"/jobs/{finished}/store.zip").body
        link.unlink()
    for method, path in [
        ("GET", "/jobs/../job.txt"),
        ("GET", "/jobs/%2e%2e/store.zarr/x"),
        ("DELETE", "/jobs/.."),
    ]:
        service.ask(method, path).refuses(404, "no job")


def test_sizes_are_limited(service, job):
    limits = service.ask("GET", "/limits").json()
    size = limits["body_bytes"]
    service.ask("POST", "/jobs", Content_Length=str(size + 1)).refuses(413, f"{size:,} bytes")
    service.ask("POST", "/jobs", iter([b" " * size, b" "])).refuses(413, f"{size:,} bytes")  # with no length
    many = job.replace("num = 20", "num = 100000").replace("num = 24", "num = 100000")
    service.ask("POST", "/jobs", many).refuses(
        413, f"starts, and this service's limit is {limits['starts']:,}"
    )
    many = job.replace("0.1379", f"{{ start = 0.1, stop = 0.2, num = {limits['points'] + 1} }}")
    service.ask("POST", "/jobs", many).refuses(413, "parameter points")


def test_a_stalled_upload_is_dropped_and_waiting_ones_are_counted(strict):
    with ThreadPoolExecutor() as pool:
        answers = pool.map(lambda _: strict.ask("POST", "/jobs", Content_Length="10"), range(2))
        stalled, turned_away = sorted(answers, key=lambda answer: answer.status)
    stalled.refuses(408, "did not arrive")
    turned_away.refuses(429, "being checked")


def test_a_costly_check_is_cut_short_while_the_service_answers(strict):
    definitions = {f"d{i}": f"a + {i}" for i in range(12)}  # each is 128 MiB along this axis
    model = {"equations": {"x": "-a*x"}, "definitions": definitions, "box": {"x": [0, "+".join(definitions)]}}
    large = json.dumps({"model": model, "parameters": {"a": {"start": 1, "stop": 2, "num": 2**24}}})
    model = {"equations": {"x": "-a*x"}, "box": {"x": [0, "+".join(["tan(a)^a"] * 1000)]}}
    slow = json.dumps({"model": model, "parameters": {"a": {"start": 1, "stop": 1.5, "num": 2**20}}})
    for body, cause in [(large, "0.12 GiB of memory"), (slow, "2 s")]:
        with ThreadPoolExecutor() as pool:
            checked, answered = pool.submit(strict.ask, "POST", "/jobs", body), 0
            while not checked.done():
                answered += strict.ask("GET", "/jobs").status == 200
        checked.result().refuses(413, f"Checking the job took over {cause}")
        assert answered > 1
    strict.ask("POST", "/jobs", 'model = "holling"').refuses(422, "holling_tanner")
