"""Real processes: kills, signals, shards, host devices and dask. Each must give one process's result."""

import json
import os
import signal

import pytest
import xarray as xr

import sweep
from sweep.engine.execution import executors
from sweep.engine.verification import verify

PATIENCE = 300  # seconds before a test gives up on a process; no test asserts a speed
slow = pytest.mark.slow

# The command, which sends itself a signal just as the file with this key is about to appear.
SIGNALLED_RUN = """
import os, sys
from sweep.cli import main
number, key, *arguments = sys.argv[1:]

def watch(event, details):
    if event in ("os.rename", "os.link") and str(details[1]).endswith(key):
        os.kill(os.getpid(), int(number))

sys.addaudithook(watch)
main(arguments)
"""


@pytest.fixture
def command(job, store, block_size):
    return "run", job, "-o", store, "--block-size", block_size


@pytest.fixture
def censused(job, store, block_size):
    """The store holds the census and no block, which spares other processes half of their compilation."""

    def stop(now):
        if now.stage == "capture":
            raise InterruptedError

    with pytest.raises(InterruptedError):
        sweep.run(job, store=store, block_size=block_size, progress=stop)


def finish(process):
    out, err = process.communicate(timeout=PATIENCE)
    assert process.returncode == 0, err
    return out


@pytest.mark.parametrize(
    "keys",
    [
        ["job.json", "out.zarr/zarr.json", "blocks/5.npz", "basin/c.1.0.0"],
        pytest.param(["limit/zarr.json"], marks=slow),
        pytest.param(["u/c.0"], marks=slow),
        pytest.param(["census/0.npz"], marks=slow),
        pytest.param(["limit/c.0.2.0"], marks=slow),
        pytest.param(["cycle_period/zarr.json", "out.zarr/zarr.json"], marks=slow),
    ],
    ids=lambda keys: keys[0],
)
def test_sigkill_and_resume(python, command, job, store, block_size, unbroken, keys):
    for key in keys:
        process = python("-c", SIGNALLED_RUN, int(signal.SIGKILL), key, *command)
        assert process.wait(PATIENCE) == -signal.SIGKILL, process.stderr.read()
        try:
            part = sweep.open(store)
        except sweep.InputError as error:
            assert not (store / "zarr.json").exists() and "sweep run" in str(error)
        else:
            assert not part.attrs["complete"]
            for name in ("limit", "basin"):
                assert ((part[name] == -1) | (part[name] == unbroken[name])).all()
    xr.testing.assert_identical(sweep.run(job, store=store, block_size=block_size), unbroken)
    assert verify(store) == {}


@pytest.mark.parametrize(
    ("number", "key"),
    [
        (signal.SIGTERM, "blocks/1.npz"),
        (signal.SIGINT, "blocks/1.npz"),
        pytest.param(signal.SIGTERM, "basin/c.0.0.0", marks=slow),
    ],
)
@pytest.mark.usefixtures("censused")
def test_a_signal_stops_cleanly_and_says_how_to_go_on(python, command, store, unbroken, number, key):
    process = python("-c", SIGNALLED_RUN, int(number), key, *command)
    _, err = process.communicate(timeout=PATIENCE)
    assert process.returncode == 128 + number
    assert f"sweep run {store}" in err and number.name in err and "Traceback" not in err
    assert list(store.rglob(key)) and not sweep.open(store).attrs["complete"]
    xr.testing.assert_identical(sweep.run(store), unbroken)


@pytest.mark.parametrize(
    "shards",
    [["1/2", "2/2"], pytest.param(["0/3", "1/3", "2/3"], marks=slow), pytest.param(["1/1"] * 2, marks=slow)],
)
def test_concurrent_shards(python, command, store, unbroken, shards):
    processes = [python("-m", "sweep.cli", *command, "--shard", shard, "--json") for shard in shards]
    summaries = [json.loads(finish(process)) for process in processes]
    assert any(summary["complete"] for summary in summaries)
    if len(set(shards)) > 1:
        assert sum(summary["run"]["computed"]["blocks"] for summary in summaries) == 8
    xr.testing.assert_identical(sweep.open(store), unbroken)
    assert verify(store) == {}


@pytest.mark.usefixtures("censused")
@pytest.mark.slow
def test_several_host_devices(python, command, store, unbroken):
    flags = "--xla_force_host_platform_device_count=2"
    out = finish(python("-m", "sweep.cli", *command, "--device", "cpu", XLA_FLAGS=flags))
    assert "Devices: cpu:0, cpu:1" in out
    assert json.loads(sweep.open(store).attrs["devices"]) == ["cpu:0", "cpu:1"]
    xr.testing.assert_equal(sweep.open(store), unbroken)


@slow
def test_local_workers(python, command, store, unbroken):
    finish(python("-m", "sweep.cli", *command, "--workers", 2))
    xr.testing.assert_identical(sweep.open(store), unbroken)


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.mark.usefixtures("censused")
@pytest.mark.slow
def test_a_killed_dask_worker_loses_nothing(client, job, store, block_size, unbroken):
    pids, killed, in_flight = client.run(os.getpid), [], []

    def kill_a_busy_worker(now):
        in_flight.append(sum(map(len, client.processing().values())))
        busy = [worker for worker, keys in client.processing().items() if keys]
        if now.stage == "capture" and busy and not killed:
            killed.append(pids[busy[0]])
            os.kill(killed[0], signal.SIGKILL)

    ds = sweep.run(job, store=store, block_size=block_size, client=client, progress=kill_a_busy_worker)
    assert max(in_flight) <= 2 * executors.TASKS_PER_SLOT + 1  # and the one that carries the job
    assert killed and killed[0] not in client.run(os.getpid).values()
    xr.testing.assert_identical(ds, unbroken)
    assert verify(store) == {}


@slow
def test_a_scheduler_address_and_no_store(client, job, block_size, unbroken):
    xr.testing.assert_identical(
        sweep.run(job, block_size=block_size, client=client.scheduler.address), unbroken
    )


def test_workers_that_cannot_see_the_store_say_so(client, job, tmp_path):
    with pytest.raises(sweep.RunError, match="cannot see the store"):
        sweep.run(job, store=f"memory://{tmp_path.name}", client=client)


@slow
def test_a_model_from_a_function_reaches_the_workers(client, store):
    def wells(t, y, p):
        return [p["a"] * y[0] - y[0] ** 3, -y[1]]

    model = sweep.Model.from_function(
        wells, states=["x", "y"], parameters=["a"], box=dict(x=(-2, 2), y=(-1, 1))
    )
    ds = sweep.basins(model, dict(a=1), dict(x=[-1.5, -0.1, 0.1], y=0.5), store=store, client=client)
    assert ds["basin"].values.tolist() == [0, 0, 1]


STRICT_USER = """
import jax, sweep, sys
jax.config.update("jax_numpy_dtype_promotion", "strict")
jax.config.update("jax_numpy_rank_promotion", "raise")
ds = sweep.run(sys.argv[1], store=sys.argv[2], block_size=48)
sweep.measures(ds)
sweep.plot(ds.isel(S=0))
sweep.trajectory("holling_tanner", dict(A=0.2, C=0.41, Q=0.5, S=0.2), dict(u=0.5, v=0.5), [0, 10])
rates = lambda t, y, p: [p["a"] - y[0], 0]
model = sweep.Model.from_function(rates, states=["x", "y"], parameters=["a"], box=dict(x=(-2, 2), y=(-1, 1)))
assert sweep.trajectory(model, dict(a=1), dict(x=0, y=1), [0, 1])["x"][-1] > 0.63
"""


@slow
def test_a_users_strict_promotion_rules_change_nothing(python, job, store, unbroken):
    finish(python("-c", STRICT_USER, job, store, SWEEP_CACHE="0", MPLBACKEND="agg"))
    xr.testing.assert_identical(sweep.open(store), unbroken)
