import io
import json
import socket
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
import xarray as xr

import sweep
from sweep.engine.options import Options
from sweep.job import parse_job
from sweep.service.client import Client
from sweep.service.unpacking import unpack
from sweep.store.locations import folder_at


@pytest.fixture
def command(cli, service, job, monkeypatch):
    """The command, with the service's token, in a folder that holds job.toml."""
    monkeypatch.setenv("SWEEP_TOKEN", service.token)
    Path("job.toml").write_text(job)
    return cli


def test_run_submits_follows_and_fetches_a_job_with_a_table(command, service, job):
    Path("sites.csv").write_text("u,v\n" + "".join(f"{i / 480},0.5\n" for i in range(480)))
    Path("sites.toml").write_text(job.partition("u = ")[0] + 'table = "sites.csv"')
    status, out, err = command("run", "sites.toml", "--server", service.url, "-o", "sites.zarr", "--json")
    assert status == 0 and ": running" in err and "census: " in err
    service.ask("POST", json.loads(out)["job"].removeprefix(service.url) + "/cancel")  # of its pictures
    xr.testing.assert_identical(sweep.open("sites.zarr").load(), sweep.run("sites.toml"))
    assert command("info", "--verify", "sites.zarr")[0] == 0


def test_fetching_replaces_only_what_a_local_run_would(command, service, job, finished):
    run = ("run", "job.toml", "--server", service.url, "-o")
    Path("mine").mkdir()
    Path("mine/notes.txt").write_text("mine")
    status, _, err = command(*run, "mine", "--overwrite")
    assert status == 2 and "never overwritten" in err and len(list(Path("mine").iterdir())) == 1
    sweep.run(parse_job(job.replace("num = 20", "num = 3")), store="out.zarr", block_size=24)
    status, _, err = command(*run, "out.zarr")
    assert status == 2 and "different job" in err and sweep.open("out.zarr").sizes["u"] == 3
    status, out, _ = command(*run, "out.zarr", "--overwrite", "--plot", "out.png")
    assert status == 0 and "Attractors" in out and f"fetched from {service.url}/jobs/{finished}" in out
    assert Path("out.png").exists() and command("info", "--verify", "out.zarr")[0] == 0
    assert sweep.open("out.zarr").identical(sweep.open(service.folder / finished / "store.zarr"))


def test_run_says_why_it_cannot_use_a_service(command, service, job, monkeypatch):
    def refusal(*options):
        status, _, err = command("run", "job.toml", "-o", "out.zarr", "--server", *options)
        assert not Path("out.zarr").exists()
        return f"{status} {err}"

    assert refusal(service.url, "--workers", "2").startswith("2 Error: --workers is for a run on this")
    assert refusal("localhost:8765").startswith("2 Error: --server needs a URL")
    assert "not a sweep service" in refusal(f"{service.url}/docs")
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        assert refusal(f"http://127.0.0.1:{unheard.getsockname()[1]}").startswith("1 Error: No answer")
    Path("job.toml").write_text(job.replace("num = 20", "num = 100000").replace("num = 24", "num = 100000"))
    assert "413: The job has 10,000,000,000 starts" in refusal(service.url)
    monkeypatch.delenv("SWEEP_TOKEN")
    assert "401: The token is missing" in refusal(service.url)


def test_following_outlasts_a_restart_and_ends_at_a_cancel(service, job):
    client, states = Client(service.url, service.token), []
    status = client.submit(parse_job(job.replace("num = 20", "num = 10000000")).to_dict(inline=True))

    def listen(now):
        states.append(now and now.state)
        if len(states) == 1:
            service.stop()
        elif now is None:
            service.start()
        else:
            service.ask("POST", f"/jobs/{now.id}/cancel")

    with pytest.raises(sweep.RunError, match="was cancelled"):
        client.follow(status, listen)
    assert states[1:] == [None, "running", "cancelled"]


@pytest.mark.parametrize("key", ["../beside", "a/../../beside", "a\\..\\..\\beside", None])
def test_an_unsound_archive_writes_nothing(job, tmp_path, key):
    file, store = io.BytesIO(), tmp_path / "out.zarr"
    with zipfile.ZipFile(file, "w") as archive:
        for name in ["zarr.json", "sweep-records/job.json", key or "limit/c/0"]:
            archive.writestr(name, "{}")
    if key is None:
        file.truncate(file.tell() - 30)
    with pytest.raises(sweep.RunError, match="not a sound store"):
        unpack(file, folder_at(store), parse_job(job), Options(store=store), lambda: None)
    assert not list(tmp_path.iterdir())


def test_the_client_needs_no_extra():
    extra = ["aiohttp", "fastapi", "jinja2", "psutil", "requests", "starlette", "uvicorn"]
    program = (
        f"import sys; sys.modules.update(dict.fromkeys({extra}));"
        "import sweep.cli, sweep.service.client, sweep.service.unpacking"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
