"""The `sweep` command. A command's module imports nothing heavy until the command runs."""

import atexit
import gc
import sys
import warnings
from typing import Annotated

import typer

import sweep
from sweep.cli import answers, catalogue, check, info, pictures, run, serve
from sweep.cli.text import printable
from sweep.errors import InputError, RunError, explaining_memory

FAILED, BAD_INPUT = 1, 2
# Allocations between collections. Importing and tracing make millions of objects and little garbage.
GC_THRESHOLD = 100_000

app = typer.Typer(
    help="Basin and regime maps of dynamical systems. Start with: sweep run tristable",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(run.run)
app.command()(info.info)
app.command()(pictures.plot)
app.command()(pictures.atlas)
app.command()(answers.export)
app.command()(answers.explain)
app.command()(serve.serve)
app.command()(check.check)
app.command()(catalogue.models)
app.command()(catalogue.examples)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"omega-sweep {sweep.__version__}")
        raise typer.Exit


@app.callback()
def _global_options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    """Holds the options that belong to no command."""


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    """Without the line of our code that raised it."""
    print("Warning:", "\n".join(map(printable, str(message).splitlines())), file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    """Exit 0 when done, 2 for bad input and 1 for a failed run."""
    if arguments is None:  # the process is ours
        gc.set_threshold(GC_THRESHOLD)
        atexit.register(gc.freeze)  # or the interpreter spends a second collecting JAX's objects as it exits
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # a Greek name must not fail in an ASCII locale
    try:
        with warnings.catch_warnings(), explaining_memory():
            warnings.showwarning = _show_warning
            app(arguments, prog_name="sweep")
    except (InputError, RunError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT if isinstance(error, InputError) else FAILED)
