"""The CF attributes that name a variable's codes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

SIGN_BIT = -(2**31)  # of `regime`, which no class has


def typed(attrs: Mapping[str, Any], dtype: np.dtype) -> dict[str, Any]:
    """CF wants the codes in their variable's type, which JSON does not keep."""
    numbers = [key for key in ("flag_values", "flag_masks") if key in attrs]
    return {**attrs, **{key: np.array(attrs[key], dtype) for key in numbers}}


def class_bits(attrs: Mapping[str, Any]) -> list[int]:
    """The bit of each class of `regime`."""
    return [int(mask) & ~SIGN_BIT for mask in attrs["flag_masks"]]


def of_regime(attrs: Mapping[str, Any], *, complete: bool) -> dict[str, Any]:
    """A pending -1 has every bit set. So while there may be one, a class also needs a clear sign bit."""
    bits = class_bits(attrs)
    if complete:
        return {key: value for key, value in attrs.items() if key != "flag_values"} | {"flag_masks": bits}
    return {**attrs, "flag_masks": [bit | SIGN_BIT for bit in bits], "flag_values": bits}


def meanings(attrs: Mapping[str, Any]) -> set[tuple[int, str, str]]:
    """Each code with its CF word and its label. Empty if the attributes are absent or malformed."""
    try:
        codes = class_bits(attrs) if "flag_masks" in attrs else attrs["flag_values"]
        return set(zip(codes, attrs["flag_meanings"].split(), attrs["flag_labels"], strict=True))
    except (AttributeError, KeyError, TypeError, ValueError):
        return set()
