"""sweep check."""

from typing import Annotated

from typer import Option

from sweep.errors import RunError


def check(
    device: Annotated[
        str | None, Option(metavar="cpu|gpu", help="Default: every local GPU, or else the CPU.")
    ] = None,
) -> None:
    """Run maps with known answers on this machine's devices, and time them."""
    from sweep.analysis.known_cases import verdicts
    from sweep.engine.execution.devices import device_name, keep_to, local_devices

    keep_to(device)
    failed = []
    for own in local_devices(device):
        print(
            f"{device_name(own)}: compiling takes a minute or so the first time, and is not timed.",
            flush=True,
        )
        for verdict in verdicts(own):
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
