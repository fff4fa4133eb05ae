"""The fixed colours. Fills are from Paul Tol's schemes for colour-blind readers."""

import colorsys
import itertools
from collections.abc import Iterator

import numpy as np

from sweep.store.codes import FIRST_LANDMARK, PENDING, Limit

INK = "#1a1a1a"
BLANK = "#ffffff"
RESTING = "#666666"
CLASSES = {
    PENDING: "#f2f2f2",
    Limit.EQUILIBRIUM: "#77aadd",
    Limit.CYCLE: "#eedd88",
    Limit.APERIODIC: "#44bb99",
    Limit.DIVERGED: "#bbbbbb",
    Limit.UNDECIDED: "#000000",
}
LANDMARKS = ("#ee8866", "#ffaabb", "#aaaa00", "#99ddff", "#aa4499", "#882255", "#117733")
# Regimes of several classes: (their mask without the landmarks, whether there is a landmark) -> colour.
MIXTURES = {
    (0b01, True): "#99ddff",
    (0b10, True): "#bbcc33",
    (0b11, False): "#44bb99",
    (0b11, True): "#aa4499",
}
SPARE = ("#cc6677", "#bbeeee", "#5544aa", "#ddccee", "#337755", "#994455")
LINES = ("#004488", "#997700", "#bb5566", "#117733", "#aa4499", "#555555")  # dark enough for thin lines
DASHES = (3, 1.6)  # of whatever is unstable, in line widths

# Lightness is what every reader sees, so it changes first: a share of the way to black (-) or white (+).
SHADES = (0.0, -0.36, 0.55, -0.6, 0.28, -0.18)
PALE = 0.7  # of white's luma: a paler relative of such a colour could pass for paper
HUE_TURN = 0.0707  # of the colour wheel, each time the shades run out


def shade(colour: str, rank: int, *, pale: bool = False) -> str:
    """The colour itself at rank 0, and a relative at each later rank; with `pale`, a paler one first."""
    if rank == 0:
        return colour
    turns, step = divmod(rank, len(SHADES))
    hue, light, saturation = colorsys.rgb_to_hls(*rgb(colour) / 255)
    if pale and luma(colour) < PALE and step in (1, 2):
        step = 3 - step
    amount = SHADES[step]
    light += amount * (1 - light if amount > 0 else light)
    saturation *= 1 + min(amount, 0)  # a dark colour at full saturation is garish
    channels = colorsys.hls_to_rgb((hue + turns * HUE_TURN) % 1, light, saturation)
    return "#" + "".join(f"{round(255 * channel):02x}" for channel in channels)


def rgb(colour: str) -> np.ndarray:
    return np.frombuffer(bytes.fromhex(colour[1:]), np.uint8)


def ink_on(colour: str) -> str:
    """Whichever of black and white is easier to read on it."""
    return INK if luma(colour) > 0.5 else BLANK


def luma(colour: str) -> float:
    return float(rgb(colour) @ (0.3, 0.59, 0.11)) / 255


def class_colour(code: int) -> str:
    if code < FIRST_LANDMARK:
        return CLASSES[code]
    rank, place = divmod(code - FIRST_LANDMARK, len(LANDMARKS))
    return shade(LANDMARKS[place], rank)


def attractor_colours(limits: np.ndarray) -> list[str]:
    """A colour for each attractor of a (..., attractor) table of classes.

    An attractor has the colour of its class, unless it coexists somewhere with an earlier one that has it.
    The second has a darker shade. More shades could not be told apart, so later ones have other hues.
    """
    limits = limits.reshape(-1, limits.shape[-1])
    alive, own = limits >= 0, [class_colour(int(code)) for code in limits.max(axis=0)]
    colours: list[str] = []
    for index, colour in enumerate(own):
        rivals = np.flatnonzero(alive[alive[:, index], :index].any(axis=0))
        taken = {colours[rival] for rival in rivals} | set(own) - {colour}
        colours.append(
            next(c for c in itertools.chain([colour, shade(colour, 1)], spares()) if c not in taken)
        )
    return colours


def spares() -> Iterator[str]:
    """Colours that mean no class, without end."""
    return (shade(colour, rank) for rank in itertools.count() for colour in SPARE)
