"""Which devices a process works on, and how much each is given at once."""

import os
from typing import Any

from sweep.errors import InputError, unknown

KINDS = ("cpu", "gpu")
# Blocks or tiles in one call on an accelerator. It has some tens of times a core's lanes to keep filled.
ACCELERATOR_BATCH = 16


def check_kind(kind: str | None) -> None:
    if kind is not None and kind not in KINDS:
        raise unknown("device", kind, KINDS)


def local_devices(kind: str | None) -> list[Any]:
    """All the devices of a kind; by default those that JAX prefers."""
    import jax

    try:
        return list(jax.local_devices(backend=kind))
    except RuntimeError as error:
        if kind != "gpu":
            raise InputError(f"JAX cannot use the {kind or 'default'} device: {error}") from error
        raise InputError(
            "A GPU was asked for, and JAX finds none. On a machine with an NVIDIA GPU, run: "
            'pip install "omega-sweep[cuda]". To work on the CPU, use --device cpu (device="cpu").'
        ) from error


def device_name(device: Any) -> str:
    name = f"{device.platform}:{device.id}"
    return name if device.platform == "cpu" else f"{name} ({device.device_kind})"


def batch_size(device: Any) -> int:
    return 1 if device.platform == "cpu" else ACCELERATOR_BATCH


def thread_count(devices: list[Any]) -> int:
    """One for each accelerator, or for each core that this process may use."""
    if devices[0].platform != "cpu":
        return len(devices)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(cores, len(devices))
