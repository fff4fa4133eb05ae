"""The fixed colours. Fills are from Paul Tol's schemes for colour-blind readers."""

import colorsys
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from sweep.store.codes import FIRST_LANDMARK, PENDING, Limit
from sweep.store.words import Kind, Words

INK = "#1a1a1a"
BLANK = "#ffffff"
RESTING = "#666666"
# A hue is the code of a class that has one colour. These two have no code in the first stores.
LEFT_DOMAIN, HETEROCLINIC = 61, 62
NAMED_HUES = {"left_domain": LEFT_DOMAIN, "heteroclinic": HETEROCLINIC}
CLASSES = {
    PENDING: "#f2f2f2",
    Limit.EQUILIBRIUM: "#77aadd",
    Limit.CYCLE: "#eedd88",
    Limit.APERIODIC: "#44bb99",
    Limit.DIVERGED: "#bbbbbb",
    Limit.UNDECIDED: "#000000",
    LEFT_DOMAIN: "#d9c3a3",
    HETEROCLINIC: "#9988dd",
}
LANDMARKS = ("#ee8866", "#ffaabb", "#aaaa00", "#99ddff", "#aa4499", "#882255", "#117733")
# Without landmarks, the loss of the first state, of all, or of the second takes the colour that the built-in
# models give to the loss of the prey, of both, or of the predator. Other losses share this many colours.
LOSSES = 11
RESTLESS = 128  # times its class, is added for a cycle or chaos with that loss, which gets a paler shade
# Regimes of several classes: (their mask without the landmarks, whether there is a landmark) -> colour.
MIXTURES = {
    (0b00, True): "#ccbbee",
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
DARK = 0.5  # likewise: white is easier to read on a darker colour than black is
LUMA = np.array([0.3, 0.59, 0.11]) / 255  # of each byte of a colour
DISTINCT = 12.0  # in CIE L*a*b*: colours this far apart are told apart at a glance, in a legend too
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
    # A dark colour at full saturation is garish.
    saturation *= (1 + min(amount, 0)) ** (1 + (luma(colour) >= PALE))
    channels = colorsys.hls_to_rgb((hue + turns * HUE_TURN) % 1, light, saturation)
    return "#" + "".join(f"{round(255 * channel):02x}" for channel in channels)


def rgb(colour: str) -> np.ndarray:
    return np.frombuffer(bytes.fromhex(colour[1:]), np.uint8)


def _lab(colour: str) -> np.ndarray:
    """CIE L*a*b*, from sRGB."""
    linear = ((rgb(colour) / 255 + 0.055) / 1.055) ** 2.4
    x, y, z = np.cbrt(np.array([[0.434, 0.376, 0.19], [0.213, 0.715, 0.072], [0.018, 0.109, 0.873]]) @ linear)
    return np.array([116 * y - 16, 500 * (x - y), 200 * (y - z)])


def distance(colour: str, others: Sequence[str]) -> float:
    """To the nearest of them."""
    return min((float(np.linalg.norm(_lab(colour) - _lab(other))) for other in others), default=np.inf)


def line_colour(hue: int) -> str:
    """The hue of a class, deep enough for a thin line among grey ones."""
    turn, light, saturation = colorsys.rgb_to_hls(*rgb(class_colour(hue % RESTLESS)) / 255)
    channels = colorsys.hls_to_rgb(turn, min(light, 0.36), max(saturation, 0.8))
    return "#" + "".join(f"{round(255 * channel):02x}" for channel in channels)


def ink_on(colour: str) -> str:
    """Whichever of black and white is easier to read on it."""
    return INK if luma(colour) > DARK else BLANK


def luma(colour: str) -> float:
    return float(rgb(colour) @ LUMA)


def class_hue(words: Words, code: int) -> int:
    return NAMED_HUES.get(words.labels.get(code, ""), code)


def attractor_hue(words: Words, kind: Kind) -> int:
    """An equilibrium on which someone is extinct is coloured like a landmark, even if it is none."""
    if kind.code not in (Limit.EQUILIBRIUM, Limit.CYCLE, Limit.APERIODIC) or not any(kind.absent):
        return class_hue(words, kind.code)
    mask = sum(1 << state for state, absent in enumerate(kind.absent) if absent)
    place = 1 if all(kind.absent) else {1: 0, 2: 2}.get(mask, 3 + (mask - 3) % LOSSES)
    return FIRST_LANDMARK + len(words.landmarks) + place + RESTLESS * kind.code


def class_colour(hue: int) -> str:
    if hue in CLASSES:
        return CLASSES[hue]
    if hue > RESTLESS:
        white = 0.55 if hue // RESTLESS == Limit.CYCLE else 0.28
        return (
            "#"
            + np.rint(255 * white + (1 - white) * rgb(class_colour(hue % RESTLESS)))
            .astype(np.uint8)
            .tobytes()
            .hex()
        )
    rank, place = divmod(hue - FIRST_LANDMARK, len(LANDMARKS))
    return shade(LANDMARKS[place], rank)


def regime_colour(hues: Sequence[int]) -> str:
    if len(hues) == 1:
        return class_colour(hues[0])
    mask = sum(1 << hue for hue in hues if hue in CLASSES)
    has_landmark = any(hue not in CLASSES for hue in hues)
    return MIXTURES.get((mask, has_landmark), SPARE[sum(hues) % len(SPARE)])


def attractor_colours(hues: np.ndarray, names: Sequence[str] = ()) -> list[str]:
    """A colour for each attractor of a (..., attractor) table of hues, in which -1 is an unused entry.

    An attractor has the colour of its class, unless an earlier one has it that coexists with it somewhere,
    or has another name. The second has a darker shade. More shades could not be told apart,
    so later ones have other hues.
    """
    hues = hues.reshape(-1, hues.shape[-1])
    alive, own = hues >= 0, [class_colour(int(hue)) for hue in hues.max(axis=0)]
    colours: list[str] = []
    for index, colour in enumerate(own):
        rivals = np.flatnonzero(alive[alive[:, index], :index].any(axis=0)).tolist()
        rivals += [other for other, name in enumerate(names[:index]) if name != names[index]]
        taken = {colours[rival] for rival in rivals} | set(own) - {colour}
        colours.append(
            next(c for c in itertools.chain([colour, shade(colour, 1)], spares()) if c not in taken)
        )
    return colours


def spares() -> Iterator[str]:
    """Colours that mean no class, without end."""
    return (shade(colour, rank) for rank in itertools.count() for colour in SPARE)
