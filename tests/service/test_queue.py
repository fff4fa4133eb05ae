import psutil
import pytest
import xarray as xr

import sweep
from sweep.job import parse_job


def gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def sized(job, num):
    return job.replace("num = 20", f"num = {num}").replace("num = 24", f"num = {num}")


def test_jobs_wait_their_turn_and_can_be_cancelled_and_deleted(service, job, finished):
    first, second = service.submit(sized(job, 30000)), service.submit(sized(job, 30001))
    (worker,) = service.wait_for(lambda: service.children("worker"))
    assert [service.status(id)["state"] for id in (first, second)] == ["running", "queued"]
    service.ask("POST", "/jobs", sized(job, 3)).refuses(429, "queue is full: its limit is 2")
    service.ask("DELETE", f"/jobs/{first}").refuses(409, "Cancel it first")
    service.ask("GET", f"/jobs/{second}/plot.png").refuses(404, "queued, and has no plot.png yet")

    assert service.ask("POST", f"/jobs/{first}/cancel").json()["state"] == "cancelled"
    assert gone(worker)
    service.until(second, lambda status: status["state"] == "running")
    again = service.ask("POST", "/jobs", sized(job, 30000))
    assert (again.status, again.json()["id"], again.json()["state"]) == (200, first, "queued")

    for id in (first, second):
        assert service.ask("POST", f"/jobs/{id}/cancel").json()["state"] == "cancelled"
        assert service.ask("DELETE", f"/jobs/{id}").status == 204
        service.ask("GET", f"/jobs/{id}").refuses(404, "no job")
    assert not service.children("worker")
    assert not [path for path in service.folder.iterdir() if path.name.startswith((first, second, "."))]


def test_a_worker_that_keeps_dying_or_fails_ends_its_job_alone(service, job, finished):
    id, killed = service.submit(sized(job, 30000)), set()

    def kill_workers():
        for worker in set(service.children("worker")) - killed:
            worker.kill()
            killed.add(worker)
        return service.status(id)["state"] == "failed"

    service.wait_for(kill_workers)
    assert len(killed) == 3 and "died 3 times, last on signal 9" in service.status(id)["error"]
    (service.folder / id / "store.zarr").write_text("in the way")
    assert service.submit(sized(job, 30000)) == id
    status = service.until(id, lambda status: status["state"] == "failed")
    assert status["error"].startswith("store.zarr is a file")
    assert service.ask("DELETE", f"/jobs/{id}").status == 204


@pytest.mark.slow
def test_the_queue_survives_a_kill_and_a_restart(service, job, finished):
    long = sized(job, 1500)
    first, second = service.submit(long), service.submit(sized(job, 30000))
    done = service.status(finished)
    service.until(first, lambda status: status["stage"] == "capture" and status["done"] > 0)
    children = service.children("worker") + service.children("checker")
    service.process.kill()
    service.process.wait()
    service.wait_for(lambda: all(map(gone, children)))
    store = service.folder / first / "store.zarr"
    kept = {path: path.stat().st_mtime_ns for path in (store / "limit").rglob("*") if path.is_file()}
    partial = sweep.open(store)
    assert len(children) == 2 and 0 < (partial["limit"] == -1).sum() < 1500**2

    service.start()
    assert [service.status(id)["state"] for id in (first, second)] == ["running", "queued"]
    (worker,) = service.wait_for(lambda: service.children("worker"))
    service.stop()
    assert gone(worker)

    service.start()
    assert [service.status(id)["state"] for id in (first, second)] == ["running", "queued"]
    assert service.status(finished) == done
    service.ask("POST", f"/jobs/{second}/cancel")
    local = sweep.run(parse_job(long))
    service.until(first, lambda status: "store.zip" in status["outputs"])
    service.ask("POST", f"/jobs/{first}/cancel")  # its pictures are of no interest
    xr.testing.assert_identical(sweep.open(store).load(), local)
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
