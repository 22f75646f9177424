"""How a network changes from step to step."""

import math
from dataclasses import dataclass

from hetnet_gym._checks import number, one_of
from hetnet_gym.scenarios.path_loss import SPEED_OF_LIGHT
from hetnet_gym.scenarios.settings import between, flag

# 3 and 30 km/h, the usual speeds of 3GPP's evaluations.
SPEEDS_MPS = {"walking": 3 / 3.6, "driving": 30 / 3.6}
FADING_CORRELATION = 0.98


@dataclass(frozen=True, kw_only=True)
class Dynamics:
    """Movement, fading and demand over time. Frozen and validated.

    `Dynamics(speed_mps=0, fading=False, demand_off_s=0)` changes nothing. Shadowing follows
    position, over the scenario's `shadowing_distance_m`.

    Args:
        speed_mps: Every user's speed: "walking" (3 km/h), "driving" (30 km/h) or a number.
        step_s: The duration of a step.
        fading: Whether there is Rayleigh fading that changes in time.
        fading_correlation: Of the complex amplitude, from one step to the next: a number, or
            "jakes" for J0(2 pi f step_s) at the Doppler shift f. By default 0.98.
        demand_on_s: The mean time for which a user's demand is on.
        demand_off_s: The mean time for which it is off; 0 is never.
    """

    speed_mps: float | str = "walking"
    step_s: float = 1.0
    fading: bool = True
    fading_correlation: float | str | None = None
    demand_on_s: float = 40.0
    demand_off_s: float = 10.0

    def __post_init__(self) -> None:
        speed, correlation = self.speed_mps, self.fading_correlation
        if isinstance(speed, str):
            speed = SPEEDS_MPS[one_of("speed_mps", speed, SPEEDS_MPS)]
        if isinstance(correlation, str):
            one_of("fading_correlation", correlation, ["jakes"])
        elif correlation is not None:
            correlation = between("fading_correlation", correlation, -1, 1)
        vars(self).update(
            speed_mps=number("speed_mps", speed),
            step_s=number("step_s", self.step_s, positive=True),
            fading=flag("fading", self.fading),
            fading_correlation=correlation,
            demand_on_s=number("demand_on_s", self.demand_on_s, positive=True),
            demand_off_s=number("demand_off_s", self.demand_off_s),
        )
        if correlation is not None and not self.fading:
            raise ValueError("fading_correlation has no effect with fading=False")

    @property
    def stride_m(self) -> float:
        """How far a user goes in one step."""
        return float(self.speed_mps) * self.step_s

    @property
    def on_share(self) -> float:
        """The share of the time for which a demand is on."""
        return 1 / (1 + self.demand_off_s / self.demand_on_s)

    @property
    def demand_correlation(self) -> float:
        """Of being on, from one step to the next."""
        if self.demand_off_s == 0:
            return 0.0
        return math.exp(-self.step_s / self.demand_on_s - self.step_s / self.demand_off_s)

    def amplitude_correlation(self, frequency_hz: float) -> float:
        """Of the fading's amplitude, from one step to the next, at this carrier frequency."""
        if self.fading_correlation is None:
            return FADING_CORRELATION
        if isinstance(self.fading_correlation, str):
            from scipy.special import j0

            return float(j0(2 * math.pi * self.stride_m * frequency_hz / SPEED_OF_LIGHT))
        return self.fading_correlation
