"""Stores in S3, against moto's server on loopback. Nothing here leaves the machine."""

import json
import random
import signal
import socket
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor

import fsspec
import pytest
import xarray as xr

import sweep
from sweep.engine.verification import verify
from sweep.store.folder import Revoked
from sweep.store.locations import folder_at

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:::zarr")]
PATIENCE = 600  # seconds before a test gives up; no test asserts a speed


class Server:
    """`meddle(method, key)` sees each request first. It may wait, or give an error to answer with."""

    refuses_quotes = False

    def __init__(self):
        from moto.moto_server.werkzeug_app import create_backend_app
        from werkzeug.serving import WSGIRequestHandler, make_server

        class Quiet(WSGIRequestHandler):
            def log(self, *arguments):
                pass

        self.meddle = lambda method, key: None
        self._moto = create_backend_app("s3")
        self._turn = threading.Lock()  # moto's conditional writes are not atomic, and S3's are
        self.http = make_server("127.0.0.1", 0, self._answer, threaded=True, request_handler=Quiet)
        self.endpoint = f"http://127.0.0.1:{self.http.port}"

    def _answer(self, environ, start):
        from werkzeug.wrappers import Response

        error = self.meddle(environ["REQUEST_METHOD"], environ["PATH_INFO"])
        if self.refuses_quotes and (tag := environ.get("HTTP_IF_MATCH")):
            error = error or ((412, "PreconditionFailed", False) if '"' in tag else None)
            environ["HTTP_IF_MATCH"] = f'"{tag}"'
        status, code, carried_out = error or (None, None, True)
        if carried_out:
            with self._turn:
                response = Response.from_app(self._moto, environ, buffered=True)
        else:
            environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0))
        if error:
            response = Response(f"<Error><Code>{code}</Code><Message>{code}</Message></Error>", status)
        return response(environ, start)


@pytest.fixture(scope="module")
def server():
    pytest.importorskip("moto")
    server = Server()
    threading.Thread(target=server.http.serve_forever, daemon=True).start()
    yield server
    server.http.shutdown()


@pytest.fixture
def point_at(monkeypatch, tmp_path):
    s3fs = pytest.importorskip("s3fs")

    def point(endpoint):
        variables = {
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": "dummy",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": tmp_path / "none",
            "AWS_SHARED_CREDENTIALS_FILE": tmp_path / "none",
            "AWS_ENDPOINT_URL": endpoint,
            "FSSPEC_S3_ENDPOINT_URL": endpoint,
            "NO_PROXY": "127.0.0.1",
            "no_proxy": "127.0.0.1",
        }
        for name, value in variables.items():
            monkeypatch.setenv(name, str(value))
        monkeypatch.delenv("AWS_PROFILE", raising=False)
        monkeypatch.setitem(fsspec.config.conf, "s3", {"endpoint_url": endpoint})
        s3fs.S3FileSystem.clear_instance_cache()
        return fsspec.filesystem("s3")

    return point


@pytest.fixture
def s3(server, point_at):
    server.meddle = lambda method, key: None
    return point_at(server.endpoint)


@pytest.fixture
def url(s3):
    s3.mkdir(bucket := uuid.uuid4().hex)
    return f"s3://{bucket}/out.zarr"


def test_a_run_through_errors_of_the_server(server, url, job, block_size, unbroken):
    rng, injected = random.Random(0), []
    errors = [(503, "SlowDown", False), (500, "InternalError", False), (500, "InternalError", True)]

    def fail_now_and_then(method, key):
        if rng.random() < 0.05:
            injected.append(
                rng.choice(errors + [(409, "ConditionalRequestConflict", False)] * (method == "PUT"))
            )
            return injected[-1]

    server.meddle = fail_now_and_then
    xr.testing.assert_identical(sweep.run(job, store=url, block_size=block_size), unbroken)
    assert len(set(injected)) >= 3 and verify(url) == {}


def test_an_outage_is_a_short_error_and_the_run_resumes(server, url, job, block_size, unbroken):
    server.meddle = lambda method, key: (500, "InternalError", False) if "blocks/5" in key else None
    with pytest.raises(sweep.RunError, match="InternalError.*Finished blocks are safe"):
        sweep.run(job, store=url, block_size=block_size)
    server.meddle = lambda method, key: None
    assert not sweep.open(url).attrs["complete"]
    xr.testing.assert_identical(sweep.run(url), unbroken)


def test_kills_and_then_racing_shards(server, url, python, job, block_size, unbroken):
    command = "-m", "sweep", "run", job, "-o", url, "--block-size", block_size, "--json"
    for last in ("limit/zarr.json", "blocks/1.npz"):
        process = python(*command)
        server.meddle = lambda method, key, process=process, last=last: (
            process.kill() if method == "PUT" and key.endswith(last) else None
        )
        assert process.wait(PATIENCE) == -signal.SIGKILL, process.stderr.read()
    server.meddle = lambda method, key: None
    shards = [python(*command, "--shard", f"{index}/3") for index in range(3)]
    outputs = [shard.communicate(timeout=PATIENCE) for shard in shards]
    assert [shard.returncode for shard in shards] == [0, 0, 0], outputs
    assert any(json.loads(out)["complete"] for out, _ in outputs)
    xr.testing.assert_identical(sweep.open(url), unbroken)
    assert verify(url) == {}


def test_of_two_jobs_that_create_a_store_at_once_one_is_refused(server, url, job, other_job, block_size):
    both = threading.Barrier(2, timeout=PATIENCE)

    def meet(method, key):
        if method == "PUT" and key.endswith("job.json"):
            both.wait()

    server.meddle = meet
    with ThreadPoolExecutor(2) as pool:
        runs = [pool.submit(sweep.run, own, store=url, block_size=block_size) for own in (job, other_job)]
    (refusal,) = [run.exception() for run in runs if run.exception()]
    assert "different job" in str(refusal) and verify(url) == {}


@pytest.mark.parametrize("late", ["limit/c.0.0.0", "basin/zarr.json", "finished.json"])
def test_a_write_that_arrives_after_an_overwrite_changes_nothing(
    server, url, job, other_job, other_unbroken, block_size, late
):
    held, replaced = threading.Event(), threading.Event()

    def hold_up(method, key):
        if method == "PUT" and key.endswith(late) and not held.is_set():
            held.set()
            replaced.wait(PATIENCE)

    server.meddle = hold_up
    with ThreadPoolExecutor(1) as pool:
        stale = pool.submit(sweep.run, job, store=url, block_size=block_size)
        assert held.wait(PATIENCE)
        try:
            sweep.run(other_job, store=url, block_size=block_size, overwrite=True)
        finally:
            replaced.set()
    assert isinstance(stale.exception(), Revoked)
    xr.testing.assert_identical(sweep.open(url), other_unbroken)
    assert verify(url) == {}


def test_a_write_that_is_held_up_cannot_undo_a_later_one(server, url):
    stale = folder_at(url).leased()
    stale.write("zarr.json", b"unfinished")

    def replace_meanwhile(method, key):
        if method == "PUT":
            server.meddle = lambda method, key: None
            folder_at(url).revoke_leases()
            folder_at(url).write("zarr.json", b"another job")

    server.meddle = replace_meanwhile
    with pytest.raises(Revoked):
        stale.write("zarr.json", b"complete")
    assert stale.read("zarr.json") == b"another job"


def test_a_users_variable_outlasts_an_overwrite(url, job, other_job, block_size):
    sweep.run(job, store=url, block_size=block_size)
    xr.Dataset({"cost": ("S", [3.0, 4.0])}).to_zarr(url, mode="a")
    assert verify(url) == {} and sweep.open(url).attrs["complete"]
    with pytest.warns(UserWarning, match="earlier-1"):
        sweep.run(other_job, store=url, block_size=block_size, overwrite=True)
    assert xr.open_zarr(url, group="earlier-1")["cost"].values.tolist() == [3, 4]


def test_a_mistyped_bucket_is_not_created(s3, job):
    with pytest.raises(sweep.InputError, match="bucket does not exist.*Check its name"):
        sweep.run(job, store="s3://mistyped/out.zarr")
    assert "mistyped" not in s3.ls("", refresh=True)


def test_an_empty_folder_is_used_and_an_object_is_refused(s3, url, job, block_size, unbroken):
    bucket = url.split("/")[2]
    s3.call_s3("put_object", Bucket=bucket, Key="out.zarr/", Body=b"")
    xr.testing.assert_identical(sweep.run(job, store=url, block_size=block_size), unbroken)
    s3.pipe_file(f"{bucket}/thesis", b"mine")
    with pytest.raises(sweep.InputError, match="is a file"):
        sweep.run(job, store=f"s3://{bucket}/thesis", overwrite=True)


def test_refused_credentials_are_named(server, url, job):
    server.meddle = lambda method, key: (403, "AccessDenied", False)
    with pytest.raises(sweep.InputError, match="denied.*credentials"):
        sweep.run(job, store=url)


@pytest.mark.parametrize("command", ["run", "info"])
def test_an_unreachable_endpoint_is_one_line(point_at, cli, job, command):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        point_at(f"http://127.0.0.1:{unheard.getsockname()[1]}")
        status, _, err = cli(
            command, "--quiet", *[str(job), "-o"] * (command == "run"), "s3://bucket/out.zarr"
        )
    assert status == 1 and err.count("\n") == 1 and "Check the endpoint" in err


@pytest.mark.parametrize("name", ["run[1].zarr", "run*.zarr", "run?.zarr"])
def test_overwriting_a_store_whose_name_is_a_pattern_spares_its_match(
    s3, url, name, job, other_job, other_unbroken, block_size
):
    plain, odd = (url.replace("out.zarr", own) for own in ("run1.zarr", name))
    for store in plain, odd:
        sweep.run(job, store=store, block_size=block_size)
    before = s3.find(plain, refresh=True)
    xr.testing.assert_identical(
        sweep.run(other_job, store=odd, block_size=block_size, overwrite=True), other_unbroken
    )
    assert s3.find(plain, refresh=True) == before and verify(plain) == verify(odd) == {}


def test_a_server_that_matches_only_tags_without_quotes(server, url, job, block_size, unbroken, monkeypatch):
    monkeypatch.setattr(server, "refuses_quotes", True)
    xr.testing.assert_identical(sweep.run(job, store=url, block_size=block_size), unbroken)
    assert verify(url) == {}
    test_a_write_that_is_held_up_cannot_undo_a_later_one(server, f"{url}2")
