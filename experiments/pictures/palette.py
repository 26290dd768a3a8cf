"""The colours that pictures, figures and the report share."""

import numpy as np

AGENT_COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00"),
    *("#56b4e9", "#6f4aa8", "#7a7a2c", "#444444"),
)
_SOON_TO_LATE = np.array(
    [(215, 38, 61), (244, 96, 54), (249, 160, 63), (243, 207, 76), (134, 205, 170), (104, 168, 222)]
)


def agent_colour(index: int) -> str:
    """The colour of a run's agent number `index`."""
    return AGENT_COLOURS[index % len(AGENT_COLOURS)]


def step_colours(steps: int) -> list[str]:
    """A colour for each half second of a tube: red for the first, blue for the last."""
    places = np.linspace(0, len(_SOON_TO_LATE) - 1, steps)
    channels = [np.interp(places, np.arange(len(_SOON_TO_LATE)), c) for c in _SOON_TO_LATE.T]
    return ["#" + bytes(round(c) for c in colour).hex() for colour in zip(*channels, strict=True)]
