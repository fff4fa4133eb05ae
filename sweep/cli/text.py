"""Summaries as plain text. Nothing in them is markup, so users' names are printed as they are."""

from collections.abc import Mapping, Sequence
from typing import Any

MAX_ROWS = 20  # of regimes or of faults, so that a summary fits a screen; --json has them all


def columns(rows: Sequence[Sequence[str]], right: Sequence[int] = ()) -> list[str]:
    """Indented lines, with the columns in `right` aligned to the right."""
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]

    def aligned(row: Sequence[str]) -> list[str]:
        return [cell.rjust(widths[i]) if i in right else cell.ljust(widths[i]) for i, cell in enumerate(row)]

    return ["  ".join(["", *aligned(row)]).rstrip() for row in rows]


def printable(text: str) -> str:
    """A store may come from anyone, and its text must not steer the terminal."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def counted(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'s' * (n != 1)}"


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.1f} {unit}"
    return f"{seconds:.1f} s"


def size(n_bytes: float) -> str:
    power = min(4, (len(str(int(n_bytes))) - 1) // 3)
    return f"{n_bytes / 1000**power:.{min(power, 1)}f} {('B', 'kB', 'MB', 'GB', 'TB')[power]}"


def first_rows(rows: list[str]) -> list[str]:
    return rows[:MAX_ROWS] + [f"  and {len(rows) - MAX_ROWS:,} more"] * (len(rows) > MAX_ROWS)


def describe(summary: Mapping[str, Any], *, detailed: bool = False) -> str:
    """The result of `sweep.store.summary.summarise`."""
    basins, points = summary["kind"] == "basins", summary["points"]
    total, unit = (summary["starts"], "start") if basins else (points, "parameter point")
    where = f" at {counted(points, 'parameter point')}" if basins and points > 1 else ""
    heading = f"{summary['title']}: {'basin' if basins else 'regime'} map of {counted(total, unit)}{where}"
    lines = [printable(heading), *columns(_job_rows(summary, detailed)), ""]
    if summary["outcomes"] and points == 1:
        lines += [printable(f"Outcome: {next(iter(summary['outcomes']))}"), ""]
    elif summary["outcomes"]:
        rows = [[_percent(n / points), f"{n:,}", words] for words, n in summary["outcomes"].items()]
        lines += ["Outcomes", *first_rows(columns(rows, right=(0, 1))), ""]
    if summary["regimes"] and (points > 1 or not basins):
        lines += ["Regimes", *_shares(summary["regimes"], points), ""]
    if summary["attractors"] and (basins or points == 1):
        lines += ["Attractors", *_attractors(summary), ""]
    if "limits" in summary:
        lines += ["Limits so far", *_shares(summary["limits"], total), ""]
    for key, words in (
        ("diverged", "Diverged"),
        ("left_domain", "Left the domain"),
        ("resting", "On an equilibrium or a closed orbit that is no attractor"),
        ("doubtful", "Labelled, but settled by no tolerance"),
    ):
        if summary["complete"] and summary.get(key):
            lines.append(f"{words}: {counted(summary[key], unit)} ({_percent(summary[key] / total)})")
    lines.append(f"Undecided: {summary['undecided']:,} of {counted(total, unit)}")
    if basins and summary["undecided_points"]:
        lines.append(f"Census unsettled: at {counted(summary['undecided_points'], 'parameter point')}")
    if summary["full_points"]:
        lines.append(f"Tables full: at {counted(summary['full_points'], 'parameter point')}")
    if summary["devices"]:
        lines.append(printable(f"Devices: {', '.join(summary['devices'])}"))
    return "\n".join(lines)


def _job_rows(summary: Mapping[str, Any], detailed: bool) -> list[list[str]]:
    units = {name: f" {unit}" for name, unit in summary["units"].items() if unit != "1"}

    def assignments(values: Mapping[str, Any]) -> str:
        return ", ".join(f"{name} = {value:.10g}{units.get(name, '')}" for name, value in values.items())

    rows = [["model", ": ".join(filter(None, [summary["model"], summary["model_title"]]))]]
    rows += [["", equation] for equation in summary["equations"] if detailed]
    rows += [["fixed", assignments(summary["fixed"])]] if summary["fixed"] else []
    for dim, axis in summary["dimensions"].items():
        span = f" from {axis['min']:g} to {axis['max']:g}" if "min" in axis else ""
        meaning = f" ({summary['long_names'][dim]})" if dim in summary["long_names"] else ""
        rows.append([dim, counted(axis["size"], "value") + span + units.get(dim, "") + meaning])
    if summary["extinction_threshold"]:
        rows.append(["threshold", assignments(summary["extinction_threshold"])])
    if summary["solver"]:
        rows.append(["solver", summary["solver"]])
    if detailed:
        rows.append(["made with", ", ".join(f"{name} {v}" for name, v in summary["versions"].items())])
    return rows


def _shares(counts: Mapping[str, int], total: int) -> list[str]:
    rows = [[label, _percent(n / total), f"{n:,}"] for label, n in counts.items()]
    return first_rows(columns(rows, right=(1, 2)))


def _attractors(summary: Mapping[str, Any]) -> list[str]:
    rows = []
    for row in summary["attractors"]:
        notes = _place(row) if "state" in row else [f"at {row['points']:,} of {summary['points']:,} points"]
        notes += [] if row.get("interior", True) else ["from the boundary only"]
        share = _percent(row["share"]) if "share" in row else ""
        rows.append([str(row["index"]), row["label"], share, row["outcome"]])
        rows.append(["", "", "", f"  {'; '.join(notes)}"])
    return columns(rows, right=(0, 2))


def _place(row: Mapping[str, Any]) -> list[str]:
    def number(value: float | None) -> str:
        return "?" if value is None else f"{value:.4g}"

    if row["label"] not in ("cycle", "aperiodic", "heteroclinic"):
        return [", ".join(f"{state} = {number(x)}" for state, x in row["state"].items())]
    ends = {state: (number(low), number(row["max"][state])) for state, low in row["min"].items()}
    extent = ", ".join(
        f"{state} = {a}" if a == b else f"{state} {a} to {b}" for state, (a, b) in ends.items()
    )
    if row["label"] == "heteroclinic":
        return [extent]
    key, words = ("period", "period") if row["label"] == "cycle" else ("lyapunov", "Lyapunov exponent")
    return [f"{words} {number(row[key])}", extent]


def _percent(share: float) -> str:
    return "<0.01%" if 0 < share < 1e-4 else f"{share:.2%}"
