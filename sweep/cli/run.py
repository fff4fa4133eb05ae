"""sweep run."""

import json
import re
import shlex
import sys
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from sweep.cli import remote, text
from sweep.cli.assignments import read_settings
from sweep.cli.info import Json
from sweep.cli.pictures import Quiet, check_picture
from sweep.cli.signals import stoppable

if TYPE_CHECKING:
    import xarray as xr

    from sweep.engine.options import Options
    from sweep.engine.reporting.status import Progress
    from sweep.engine.runner import Report
    from sweep.job import Job


def run(
    job: Annotated[
        str, typer.Argument(help="A job file, an example's name, or a store to finish or repair.")
    ],
    output: Annotated[
        str | None,
        Option("--output", "-o", metavar="STORE", help="A path or an fsspec URL. Default: NAME.zarr."),
    ] = None,
    settings: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="NAME=VALUE",
            help="A parameter or start in place of the job's own. An axis is NAME=START:STOP:NUM.",
        ),
    ] = None,
    plot: Annotated[str | None, Option(metavar="FILE", help="Also draw the result, as `sweep plot`.")] = None,
    extinction_threshold: Annotated[
        float | None, Option(metavar="SIZE", help="A population below this is zero from then on.")
    ] = None,
    solver: Annotated[str | None, Option(metavar="NAME", help="A diffrax solver, such as Kvaerno5.")] = None,
    device: Annotated[
        str | None, Option(metavar="cpu|gpu", help="Default: every local GPU, or else the CPU.")
    ] = None,
    workers: Annotated[
        int | None, Option(metavar="N", help="Use a local dask cluster of N processes.")
    ] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Use this dask scheduler.")] = None,
    shard: Annotated[
        str | None, Option(metavar="I/N", help="Do one Nth of the work, in a job array.")
    ] = None,
    server: Annotated[
        str | None, Option(metavar="URL", help="Run on this sweep service, and fetch the result.")
    ] = None,
    block_size: Annotated[int | None, Option(metavar="N", help="Starts in a block.")] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the sweep store that is there.")] = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Estimate the size and time; write nothing.")] = False,
    quiet: Quiet = False,
    as_json: Json = False,
) -> None:
    """Run a job, and summarise the result. The same command again computes only what is missing."""
    advice = "Nothing was written."
    with stoppable(lambda: advice) as check:
        from sweep.engine.changes import Changes
        from sweep.engine.devices import keep_to
        from sweep.engine.interface import find_job
        from sweep.engine.options import Options

        keep_to(device)
        changes = Changes(either=read_settings(settings))
        found, own_store = find_job(
            job, changes=changes, solver=solver, extinction_threshold=extinction_threshold
        )
        store = output if output is not None else str(own_store or _default_store(found.name))
        options = Options(
            store=store,
            block_size=block_size,
            device=device,
            client=scheduler,
            workers=workers,
            shard=shard,
            overwrite=overwrite,
        )
        if plot is not None:
            check_picture(plot)
        check()
        if server is not None:
            remote.refuse_local_options(options, dry_run)
            advice = remote.ADVICE
            status = remote.fetch(found, options, server, quiet, check)
            _draw(remote.conclude(status, store, server, as_json), plot, quiet, as_json)
            return
        if dry_run:
            _estimate(found, options, quiet, as_json)
            return
        resume = f"sweep run {shlex.quote(store)}" + f" --shard {shard}" * (shard is not None)
        same = "the same command without --overwrite" if overwrite else "the same command again"
        advice = f"Finished blocks are kept. To resume, run {same}, or: {resume}"
        report = _execute(found, options, quiet, check)
    _conclude(report, options, plot, quiet, as_json)


def _default_store(name: str) -> str:
    """In the working directory, whatever the job calls itself."""
    return (re.sub(r"[^\w.-]+", "_", name).strip("._-")[:100] or "job") + ".zarr"


def _execute(job: "Job", options: "Options", quiet: bool, check: Callable[[], None]) -> "Report":
    from sweep.engine.reporting.progress import display
    from sweep.engine.runner import execute

    with display(not quiet) as show:

        def listen(now: "Progress") -> None:
            check()
            if show:
                show(now)

        return execute(job, replace(options, progress=listen))


def _conclude(report: "Report", options: "Options", plot: str | None, quiet: bool, as_json: bool) -> None:
    from sweep.engine.reporting.progress import stage
    from sweep.store.summary import summarise

    facts: dict[str, Any] = {
        "computed": report.computed,
        "reused": report.reused,
        "repaired": report.repaired,
        "devices": sorted(report.devices),
        "seconds": round(report.seconds, 3),
    }
    unit = "block" if report.backing.schema.job.is_basins else "tile"
    done = [f"computed {text.counted(report.computed[f'{unit}s'], unit)}"]
    done += [f"reused {n:,}" for n in [report.reused[f"{unit}s"]] if n]
    done += [f"repaired {text.counted(n, 'file')}" for n in [len(report.repaired)] if n]
    closing = f"Store: {options.store} ({', '.join(done)}, in {text.duration(report.seconds)})"
    if report.doubts is None:
        used = f" on {', '.join(facts['devices'])}" if report.devices else ""
        words = (
            f"Shard {options.shard} is done{used}. The shard that ends last finishes the store.\n{closing}"
        )
        summary = {"store": options.store, "complete": False, "run": facts}
        print(json.dumps(summary, indent=2) if as_json else words)
        return
    for message in report.warnings():
        print(f"Warning: {message}", file=sys.stderr)
    with stage("summary", progress=not quiet):
        ds = report.backing.dataset()
        summary = summarise(ds) | {"run": facts}
    print(json.dumps(summary, indent=2) if as_json else f"{text.describe(summary)}\n{closing}", flush=True)
    _draw(ds, plot, quiet, as_json)


def _draw(ds: "xr.Dataset", plot: str | None, quiet: bool, as_json: bool) -> None:
    if plot is not None:
        from sweep.engine.reporting.progress import stage

        with stage("plot", progress=not quiet):
            from sweep.views import save_plot

            save_plot(ds, plot)
        print(f"Picture: {plot}", file=sys.stderr if as_json else sys.stdout)


def _estimate(job: "Job", options: "Options", quiet: bool, as_json: bool) -> None:
    from sweep.engine.estimate import estimate
    from sweep.engine.reporting.progress import stage

    with stage("estimate", progress=not quiet):
        guess = estimate(job, options)
    if as_json:
        print(json.dumps({"store": options.store} | asdict(guess), indent=2))
        return
    rows = [["parameter points", f"{guess.points:,} in {text.counted(guess.tiles, 'census tile')}"]]
    rows += [["starts", f"{guess.starts:,} in {text.counted(guess.blocks, 'block')}"]] * job.is_basins
    where = f"{', '.join(guess.devices)} with {text.counted(guess.threads, 'thread')}"
    rows += [
        [
            "store size",
            f"about {text.size(guess.store_bytes)}; its maps load as {text.size(guess.loaded_bytes)}",
        ],
        ["time", f"about {text.duration(guess.seconds)} for the whole job on {where}"],
    ]
    print(
        text.printable(f"{job.name}: dry run, nothing written to {options.store}"),
        *text.columns(rows),
        sep="\n",
    )
