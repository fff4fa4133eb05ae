"""sweep info."""

import json
import shlex
from typing import Annotated, Any

import typer

from sweep.cli import text
from sweep.cli.pictures import Quiet

Json = Annotated[bool, typer.Option("--json", help="Print the summary as JSON.")]


def info(
    store: Annotated[str, typer.Argument(help="A path or an fsspec URL.")],
    verify: Annotated[
        bool, typer.Option("--verify", help="Read every chunk, and exit 1 if any is missing or damaged.")
    ] = False,
    quiet: Quiet = False,
    as_json: Json = False,
) -> None:
    """Summarise a store, finished or not. Nothing in it is changed."""
    from sweep.engine.reporting.progress import stage

    again = f"sweep run {shlex.quote(store)}"
    with stage("summary", progress=not quiet):
        import sweep
        from sweep.store.summary import summarise

        faults = _faults(store) if verify else {}
        # A summary of damaged chunks would mislead, if it could be read at all.
        summary = {} if faults else summarise(sweep.open(store))
    checked: dict[str, Any] = {"sound": not faults, "faults": faults} if verify else {}
    if faults:
        rows = text.first_rows(text.columns([[fault, key] for key, fault in faults.items()]))
        lines = [f"{text.counted(len(faults), 'file')} missing or damaged:", *rows, f"Repair with: {again}"]
        print(json.dumps({"store": store} | checked, indent=2) if as_json else "\n".join(lines))
        raise typer.Exit(1)
    if as_json:
        print(json.dumps(summary | checked, indent=2))
    else:
        print(text.describe(summary, detailed=True))
        if not summary["complete"]:
            left = f"{summary['pending']:,} pending" if summary["pending"] else "the tables are not written"
            print(f"Unfinished: {left}. Go on with: {again}")
        elif verify:
            print("Verified: every chunk is sound.")
    if verify and not summary["complete"]:
        raise typer.Exit(1)


def _faults(store: str) -> dict[str, str]:
    from sweep.engine.reporting.progress import stage
    from sweep.engine.verification import verify

    with stage("verify"):
        return verify(store)
