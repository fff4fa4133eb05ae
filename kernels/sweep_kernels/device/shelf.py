"""Where compiled programs outlast the process. The kernels know no files, so their caller supplies it."""

from typing import Protocol


class Shelf(Protocol):
    """A key describes a program. It leaves out the versions of the code and the kind of processor."""

    def load(self, key: str) -> bytes | None: ...

    def save(self, key: str, program: bytes) -> None: ...


current: Shelf | None = None
