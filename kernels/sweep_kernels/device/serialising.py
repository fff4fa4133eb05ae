"""A compiled program as bytes, which any device of the same kind can load."""

import io
import pickle
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable
from jax.stages import Compiled


def serialised(compiled: Compiled) -> bytes | None:
    # A program that came out of JAX's own cache serialises without its machine code.
    if jax.config.values["jax_compilation_cache_dir"]:
        return None
    try:
        return pickle.dumps(serialize_executable.serialize(compiled))
    except Exception:  # not every backend can serialise
        return None


class _Relocating(pickle.Unpickler):
    """JAX's own loader insists on the device for which a program was compiled. This one takes ours for it."""

    def __init__(self, code: bytes, device: jax.Device) -> None:
        super().__init__(io.BytesIO(code))
        self.device = device

    def persistent_load(self, reference: Any) -> Any:
        from jax.extend.backend import get_compile_options
        from jaxlib.xla_client import DeviceList

        kind, *content = reference
        if kind != "exec":
            return self.device if kind == "device" else self.device.client
        options = get_compile_options(1, 1, device_assignment=np.array([[self.device.id]]))
        return self.device.client.deserialize_executable(*content, DeviceList((self.device,)), options)


def loaded_on(device: jax.Device, program: bytes) -> Compiled:
    if b"lapack" in program:  # JAX binds LAPACK when it first lowers a call to it, and crashes without
        jax.jit(jax.lax.linalg.lu).lower(np.eye(2))
    code, arguments, results = pickle.loads(program)
    try:
        return serialize_executable.deserialize_and_load(code, arguments, results, device.client, [device])
    except KeyError:  # it was compiled for another device
        parts = _Relocating(code, device).load()
        # jax 0.10 saves three parts.
        _, executable, leaves, no_keywords, constants = parts if len(parts) > 3 else (None, *parts, [])
        return Compiled(
            executable.load(), constants, arguments.unflatten(leaves), results, no_kwargs=no_keywords
        )
