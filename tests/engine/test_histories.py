"""After any history, a store that says it is complete equals a clean run, and no user's data is gone."""

import json
import shutil
import tempfile
from contextlib import suppress
from itertools import count
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

import sweep
from sweep.engine.options import Options
from sweep.engine.runner import execute
from sweep.engine.verification import verify
from sweep.job import load_job

NAMES = st.sampled_from(["first", "second"])
CHANGES = st.sampled_from(range(135))  # a run makes about 100 changes, and an overwrite 80 before them
REFUSALS = ("different job", "replaced or removed", "Run the job again")


def attributes(group):
    with suppress(OSError, ValueError):
        return json.loads((group / "zarr.json").read_bytes())["attributes"]
    return {}


class History(RuleBasedStateMachine):
    def __init__(self, jobs, clean, writer, block_size):
        super().__init__()
        self.jobs, self.clean, self.writer, self.block_size = jobs, clean, writer, block_size
        self.folder = Path(tempfile.mkdtemp())
        self.store = self.folder / "out.zarr"
        self.stale = None
        self.damaged = False
        self.variables, self.notes, self.numbers = {}, {}, count()

    def teardown(self):
        if self.stale:
            self.stale.kill()
        shutil.rmtree(self.folder)

    def owner(self):
        with suppress(FileNotFoundError):
            job = json.loads((self.store / "sweep-records/job.json").read_bytes())["attributes"]["job"]
            return next(name for name, ds in self.clean.items() if ds.attrs["job"] == job)
        return "first"

    def opened(self):
        with suppress(sweep.InputError):
            return sweep.open(self.store)

    def execute(self, name, **options):
        execute(load_job(self.jobs[name]), Options(store=self.store, block_size=self.block_size, **options))

    def start(self, name, changes, overwrite):
        job = self.jobs[name if overwrite else self.owner()]
        return self.writer(job, self.store, changes, block_size=self.block_size, overwrite=overwrite)

    def accept(self, error):
        if error is not None and not any(refusal in str(error) for refusal in REFUSALS):
            raise error

    def users_may_write(self):
        """Two programs that rewrite one file of metadata at the same instant cannot both have their way."""
        rewriting = self.stale and any(key.endswith("zarr.json") for key in self.stale.held)
        return not self.damaged and not rewriting

    @initialize(changes=CHANGES)
    def begin(self, changes):
        self.stale = self.start("first", changes, overwrite=False)

    @rule()
    def run(self):
        self.execute(self.owner())
        self.damaged = False
        assert sweep.open(self.store).attrs["complete"] and verify(self.store) == {}

    @rule(index=st.integers(0, 1))
    def shard(self, index):
        self.execute(self.owner(), shard=(index, 2))

    @rule(name=NAMES)
    def overwrite(self, name):
        self.execute(name, overwrite=True)
        self.damaged = False
        assert sweep.open(self.store).attrs["job"] == self.clean[name].attrs["job"]

    @rule(name=NAMES, changes=CHANGES, overwrite=st.booleans())
    def stop(self, name, changes, overwrite):
        self.accept(self.start(name, changes, overwrite).kill())

    @rule(name=NAMES, changes=CHANGES, overwrite=st.booleans())
    def hold_up_a_writer_or_let_it_go_on(self, name, changes, overwrite):
        stale, self.stale = self.stale, None
        if stale:
            self.accept(stale.resume())
        else:
            self.stale = self.start(name, changes, overwrite)

    @rule(choice=st.integers(0, 999), how=st.sampled_from(["remove", "cut", "flip"]))
    def damage(self, choice, how):
        ours = [self.store / name for name in self.clean[self.owner()].variables]
        folders = [*ours, self.store / "sweep-records/blocks", self.store / "sweep-records/census"]
        files = sorted(path for folder in folders for path in folder.glob("*") if path.is_file())
        if files:
            self.damaged = True
            path = files[choice * 37 % len(files)]
            data = path.read_bytes()
            half = len(data) // 2
            if how == "remove":
                path.unlink()
            else:
                path.write_bytes(data[:half] + bytes(byte ^ 255 for byte in data[half:]) * (how == "flip"))

    @precondition(users_may_write)
    @rule(dim=st.sampled_from(["S", "u", "attractor"]), how=st.sampled_from(["alone", "measures", "back"]))
    def append(self, dim, how):
        if (ds := self.opened()) is None or self.stale and dim == "attractor" and not ds.attrs["complete"]:
            return
        number = next(self.numbers)
        values = number + np.arange(ds.sizes[dim]) / 8
        base = xr.Dataset()
        if how == "measures" and ds.attrs["complete"]:
            base = sweep.measures(ds)
        elif how == "back" and not self.stale:
            base = ds.load()
        # xarray itself drops the attributes that it is not given.
        self.notes = {"note": f"note {number}"}
        base.assign({f"mine{number}": (dim, values)}).assign_attrs(self.notes).to_zarr(self.store, mode="a")
        self.variables[f"mine{number}"] = values

    @precondition(users_may_write)
    @rule(name=NAMES, overwrite=st.booleans())
    def save_a_selection(self, name, overwrite):
        if (ds := self.opened()) is not None:
            selection, path = ds[["limit"]].isel(u=slice(2)).load(), self.folder / f"{next(self.numbers)}"
            selection.to_zarr(path)
            with pytest.raises(sweep.InputError, match="saved from a sweep"):
                sweep.run(self.jobs[name], store=path, overwrite=overwrite)
            xr.testing.assert_equal(sweep.open(path), selection)

    @invariant()
    def a_complete_store_equals_a_clean_run(self):
        if self.damaged and verify(self.store):
            return
        ds, clean = self.opened(), self.clean[self.owner()]
        readings = [ds] if ds is not None and ds.attrs["complete"] else []
        if attributes(self.store).get("complete"):
            readings.append(xr.open_zarr(self.store, chunks=None))
        for reading in readings:
            assert reading.attrs["job"] == clean.attrs["job"]
            xr.testing.assert_equal(reading[list(clean)], clean)

    @invariant()
    def no_users_data_is_gone(self):
        groups = [self.store, *sorted(self.store.glob("earlier-*"))]
        for name, values in self.variables.items():
            home = next(group for group in groups if (group / name / "zarr.json").exists())
            np.testing.assert_array_equal(zarr.open_array(home / name, mode="r")[...], values)
            if home == self.store and not self.damaged and (ds := self.opened()) is not None:
                assert name in ds
        assert any(self.notes.items() <= attributes(group).items() for group in groups)


@pytest.mark.usefixtures("remembering")
@pytest.mark.filterwarnings("ignore:::zarr", "ignore:What was added")
@pytest.mark.parametrize(("histories", "steps"), [(3, 6), pytest.param(30, 20, marks=pytest.mark.slow)])
def test_any_history(job, other_job, unbroken, other_unbroken, writer, block_size, histories, steps):
    jobs, clean = {"first": job, "second": other_job}, {"first": unbroken, "second": other_unbroken}
    run_state_machine_as_test(
        lambda: History(jobs, clean, writer, block_size),
        settings=settings(
            max_examples=histories,
            stateful_step_count=steps,
            derandomize=True,
            deadline=None,
            phases=[Phase.generate],  # the threads of a run make a history too loose to shrink
        ),
    )
