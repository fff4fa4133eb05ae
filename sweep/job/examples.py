"""The example jobs that ship with the package."""

import tomllib
from pathlib import Path

_FOLDER = Path(__file__).parent.parent / "examples"


def example_files() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_FOLDER.glob("*.toml"))}


def list_examples() -> dict[str, str]:
    """Each example's name and its one-line description."""
    return {
        name: tomllib.loads(path.read_text("utf-8"))["description"] for name, path in example_files().items()
    }
