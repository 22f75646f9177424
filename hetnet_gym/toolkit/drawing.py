"""For pictures in the shared look."""

from hetnet_gym.plots import keys
from hetnet_gym.plots.style import (
    GREY,
    INK,
    PALETTE,
    Picture,
    line_style,
    plain,
    save_figure,
    styled,
)
