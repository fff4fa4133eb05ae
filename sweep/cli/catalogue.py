"""sweep models and sweep examples."""

import textwrap
from typing import Annotated

import typer

from sweep.cli.text import columns
from sweep.errors import unknown

WIDTH = 100  # of wrapped prose


def models(name: Annotated[str | None, typer.Argument(help="Show this model alone.")] = None) -> None:
    """List the built-in models, with their equations and parameters."""
    from sweep.models import MODEL_NAMES, resolve_model

    for model in map(resolve_model, MODEL_NAMES if name is None else [name]):
        entries = model.to_dict()
        ranges = entries.get("ranges", {})
        rows = [[f"{state}'", text] for state, text in (model.equations or {}).items()]
        rows += [
            ["parameters", ", ".join(f"{p} {_legal(ranges.get(p, ''))}".strip() for p in model.parameters)],
            [
                "landmarks",
                ", ".join(f"{mark.label} {mark.word.replace('_', ' ')}" for mark in model.landmarks),
            ],
        ]
        rows += [[name, meaning] for name, meaning in model.long_names.items()]
        about = textwrap.wrap(model.description, WIDTH, initial_indent="  ", subsequent_indent="  ")
        print(model.name, f"  {model.title}", *about, *columns(rows), "", sep="\n")


def examples(
    name: Annotated[
        str | None, typer.Argument(help="Print this example's job file, to copy and edit.")
    ] = None,
) -> None:
    """List the example jobs, or print one."""
    from sweep.job.examples import example_files, list_examples

    if name is None:
        print(*columns([list(row) for row in list_examples().items()]), sep="\n")
        print("\nRun one with `sweep run NAME`, or copy it with `sweep examples NAME > job.toml`.")
    elif name in example_files():
        print(example_files()[name].read_text("utf-8"), end="")
    else:
        raise unknown("example", name, example_files())


def _legal(interval: str) -> str:
    return f"in {interval}" if interval.startswith(("(", "[")) else interval
