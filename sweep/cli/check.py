"""sweep check."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

from typer import Option

from sweep.cli.pictures import Quiet
from sweep.errors import RunError

if TYPE_CHECKING:
    from sweep.analysis.known_cases import Verdict


def check(
    device: Annotated[
        str | None, Option(metavar="cpu|gpu", help="Default: every local GPU, or else the CPU.")
    ] = None,
    quiet: Quiet = False,
) -> None:
    """Run maps with known answers on this machine's devices, and time them."""
    from sweep.analysis.known_cases import verdicts
    from sweep.engine.devices import device_name, keep_to, local_devices

    keep_to(device)
    failed = []
    for own in local_devices(device):
        print(
            f"{device_name(own)}: compiling takes a minute or so the first time, and is not timed.",
            flush=True,
        )
        for verdict in _watched(verdicts(own), quiet):
            print(
                f"  {verdict.case:<22}{'ok' if verdict.passed else 'FAILED':<8}"
                f"{verdict.count / verdict.seconds:>12,.0f} {verdict.unit} a second   "
                f"{verdict.wrong:,} wrong and {verdict.undecided:,} undecided of {verdict.count:,}",
                flush=True,
            )
            failed += [] if verdict.passed else [f"{verdict.case} on {device_name(own)}"]
    if failed:
        raise RunError(
            f"The known labels did not come out for {', '.join(failed)}. Do not trust that device's results. "
            "Use another (--device), and report this output with your version of jax."
        )
    print("Every case gave its known labels.")


def _watched(verdicts: Iterator["Verdict"], quiet: bool) -> Iterator["Verdict"]:
    """Progress is shown while each is worked out, and is gone before it is printed."""
    from sweep.engine.reporting.progress import stage

    while True:
        with stage("check", progress=not quiet):
            verdict = next(verdicts, None)
        if verdict is None:
            return
        yield verdict
