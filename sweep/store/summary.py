"""The main facts of a dataset as plain data, read a piece at a time."""

import json
import math
from collections import Counter
from typing import TYPE_CHECKING, Any

import numpy as np

from sweep.errors import RunError
from sweep.store.codes import PENDING, Limit, labels
from sweep.store.outcomes import Outcomes
from sweep.store.reading import parameter_dims, pieces, start_dims
from sweep.store.words import Kind

if TYPE_CHECKING:
    import xarray as xr


def summarise(ds: "xr.Dataset") -> dict[str, Any]:
    """What `sweep info --json` prints. docs/command-line.md lists the keys."""
    try:
        return _summary(ds)
    except RuntimeError as error:  # the decompressor's
        store = ds.encoding.get("source", "STORE")
        raise RunError(
            f"A chunk of the store cannot be read ({error}). Find the damage with "
            f"`sweep info --verify {store}`, and repair it with `sweep run {store}`."
        ) from error


def _summary(ds: "xr.Dataset") -> dict[str, Any]:
    job, basins, complete = json.loads(ds.attrs["job"]), "limit" in ds, bool(ds.attrs["complete"])
    outcomes = Outcomes(ds)
    summary = {
        "store": ds.encoding.get("source"),
        "format": ds.attrs["sweep_format"],
        "title": ds.attrs["title"],
        "model": ds.attrs["model"],
        "model_title": outcomes.model.title,
        "long_names": dict(outcomes.model.long_names),
        "units": dict(outcomes.model.units),
        "equations": ds.attrs["equations"].splitlines(),
        "kind": "basins" if basins else "regimes",
        "complete": complete,
        "fixed": {name: values.item() for name, values in ds.coords.items() if values.ndim == 0},
        "dimensions": {dim: _axis(ds, dim) for dim in (*parameter_dims(ds), *start_dims(ds))},
        "points": ds["regime"].size,
        "starts": ds["limit"].size if basins else 0,
        "extinction_threshold": job.get("extinction_threshold"),
        "solver": job.get("solver"),
        **{key: json.loads(ds.attrs[key]) for key in ("settings", "versions", "devices")},
    }
    masks = _counts(ds["regime"])
    summary["regimes"] = _labelled(masks, ds["regime"]) if complete or not basins else {}
    summary["undecided_points"] = sum(
        n for mask, n in masks.items() if mask > 0 and mask >> Limit.UNDECIDED & 1
    )
    summary["outcomes"] = _outcomes(outcomes) if complete else {}
    summary["attractors"] = _attractors(ds, _attractor_words(outcomes)) if complete else []
    summary["full_points"] = int(_total(ds["table_full"])) if complete else 0
    # Of starts in a basin map, and of points in a regime map.
    if not basins:
        return summary | {"pending": masks[PENDING], "undecided": summary["undecided_points"]}
    if not complete:
        codes = _counts(ds["limit"])
        counts = {"pending": PENDING, "undecided": Limit.UNDECIDED, "diverged": Limit.DIVERGED}
        return (
            summary
            | {key: codes[code] for key, code in counts.items()}
            | {"limits": _labelled(codes, ds["limit"])}
        )
    each = summary["starts"] // summary["points"]
    totals = {
        key: _total(ds[f"{key}_fraction"], scale=each) if f"{key}_fraction" in ds else 0
        for key in ("undecided", "diverged", "left_domain", "doubtful")
    }
    listed = _total(ds["basin_fraction"], scale=each) + sum(totals.values()) - totals["doubtful"]
    return summary | {"pending": 0, **totals, "resting": summary["starts"] - listed}


def _axis(ds: "xr.Dataset", dim: str) -> dict[str, Any]:
    axis: dict[str, Any] = {"size": ds.sizes[dim]}
    if dim in ds.coords and ds[dim].dtype.kind in "iuf":
        axis |= {"min": ds[dim].values.min().item(), "max": ds[dim].values.max().item()}
    return axis


def _total(variable: "xr.DataArray", scale: int = 1) -> int:
    return sum(int(np.rint(np.nan_to_num(values) * scale).sum()) for _, values in pieces(variable))


def _counts(codes: "xr.DataArray") -> Counter[int]:
    counts: Counter[int] = Counter()
    for _, values in pieces(codes):
        distinct, n = np.unique(values, return_counts=True)
        counts.update(dict(zip(distinct.tolist(), n.tolist(), strict=True)))
    return counts


def _labelled(counts: Counter[int], like: "xr.DataArray") -> dict[str, int]:
    """The commonest first."""
    codes, numbers = zip(*counts.most_common(), strict=True)
    names = labels(type(like)(np.array(codes, like.dtype), attrs=like.attrs)).values.tolist()
    return dict(zip(names, numbers, strict=True))


def _outcomes(outcomes: Outcomes) -> dict[str, int]:
    """The number of points that have each outcome, the commonest first."""
    counts: Counter[str] = Counter()
    for _, index, found in outcomes.slabs():
        for outcome, n in zip(found, np.bincount(index.ravel()).tolist(), strict=True):
            counts[outcomes.words.outcome(outcome)] += n
    return dict(counts.most_common())


def _attractor_words(outcomes: Outcomes) -> list[str]:
    """For each index. An equilibrium may lack an amount at some points and have it at others."""
    kinds: list[set[Kind]] = [set() for _ in range(outcomes.ds.sizes["attractor"])]
    for region in outcomes.regions():
        index, found = outcomes.kinds(outcomes.ds.isel(region))
        for own, column in zip(kinds, index.reshape(-1, len(kinds)).T, strict=True):
            own.update(found[i] for i in np.unique(column) if found[i].code >= 0)
    words = outcomes.words
    return ["; elsewhere ".join(map(words.attractor, sorted(own, key=words.rank))) for own in kinds]


def _attractors(ds: "xr.Dataset", words: list[str]) -> list[dict[str, Any]]:
    """For each index: its class, the points where it lives, and its share of all the starts."""
    n, states = ds.sizes["attractor"], [str(state) for state in ds["variable"].values]
    points, shares = np.zeros(n, int), np.zeros(n)
    first: dict[int, dict[str, int]] = {}  # a point where each lives
    for region, codes in pieces(ds["attractor_limit"]):
        part = region.pop("attractor")
        for column, index in enumerate(range(part.start, part.stop)):
            lives = codes[..., column] >= 0
            points[index] += lives.sum()
            if index not in first and lives.any():
                place = np.unravel_index(np.argmax(lives), lives.shape)
                first[index] = {dim: region[dim].start + int(i) for dim, i in zip(region, place, strict=True)}
    for region, values in pieces(ds["basin_fraction"]) if "limit" in ds else ():
        shares[region["attractor"]] += np.nansum(values.reshape(-1, values.shape[-1]), axis=0)
    rows = []
    for index, where in sorted(first.items()):
        one = ds.isel(where).isel(attractor=index)
        row = {
            "index": index,
            "label": labels(one["attractor_limit"]).item(),
            "outcome": words[index],
            "lost": [state for state, lost in zip(states, one["attractor_lost"].values, strict=True) if lost],
            "points": int(points[index]),
        }
        if "limit" in ds:
            row["share"] = float(shares[index]) / ds["regime"].size
        if ds["regime"].size == 1:
            row |= {key: _number(one[f"attractor_{key}"].values) for key in ("period", "lyapunov")}
            row["interior"] = bool(one["attractor_interior"])
            for key in ("state", "min", "max"):
                row[key] = dict(zip(states, map(_number, one[f"attractor_{key}"].values), strict=True))
        rows.append(row)
    return rows


def _number(value: Any) -> float | None:
    """JSON has no NaN."""
    return float(value) if math.isfinite(value) else None
