"""A scenario's cells, by tier."""

from collections.abc import Sequence
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np

from hetnet_gym.model.tables import Bools, Floats
from hetnet_gym.scenarios.settings import PerCell, spread

STANDARD_TIERS = ("macro", "micro", "pico", "femto")


class Cells(NamedTuple):
    tiers: tuple[str, ...]
    kinds: tuple[str, ...]  # the standard tier whose values each cell takes

    @classmethod
    def of(cls, count: int, pattern: Sequence[str], listed: Sequence[str] | None) -> "Cells":
        """The tiers that a layout has `listed`, and elsewhere those of the repeating `pattern`."""
        pairs = zip(listed or ("",) * count, islice(cycle(pattern), count), strict=True)
        tiers = tuple(own or default for own, default in pairs)
        return cls(
            tiers, tuple(t.lower() if t.lower() in STANDARD_TIERS else "macro" for t in tiers)
        )

    def each(self, value: PerCell) -> Floats:
        """A setting's value for each cell, and NaN where it gives none."""
        return spread(value, len(self.tiers), self.tiers)

    def are(self, kind: str) -> Bools:
        flags: Bools = np.array(self.kinds) == kind
        return flags
