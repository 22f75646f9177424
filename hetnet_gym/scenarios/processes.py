"""What changes in a world: positions, fading and demands. Each has its own random stream."""

import math

import numpy as np

from hetnet_gym._jit import kernel, record_type, subroutine
from hetnet_gym.model.tables import Floats, Ints, Records
from hetnet_gym.scenarios import streams
from hetnet_gym.scenarios.streams import bits, unit

WORLD = record_type(
    [
        ("seed", "u8"),
        ("step", "i8"),
        ("correlation", "f8"),  # of the fading's amplitude; at 1 it stays as it is
        ("taken", "i8"),  # of the waypoints in its queue
    ]
)
WALKER = record_type(
    [
        *((name, "f8") for name in ("x", "y", "goal_x", "goal_y", "velocity_x", "velocity_y")),
        ("to_go", "f8"),  # of this step's stride
        ("demand", "f8"),  # while it is on
        ("on", "?"),
        ("present", "?"),  # false outside its span of a trace
    ]
)


@kernel
def walk(worlds: Records, walkers: Records, queues: Floats, speed: float) -> int:
    """Random waypoint: spend `to_go`. Returns a world whose queue has run out, or else -1."""
    for b in range(len(worlds)):
        world = worlds[b]
        for j in range(walkers.shape[1]):
            user = walkers[b, j]
            while user.to_go > 0:
                east, north = user.goal_x - user.x, user.goal_y - user.y
                distance = math.sqrt(east * east + north * north)
                if distance > user.to_go:
                    user.x += east * user.to_go / distance
                    user.y += north * user.to_go / distance
                    user.to_go = 0.0
                elif world.taken == queues.shape[1]:
                    return b
                else:
                    user.to_go -= distance
                    user.x, user.y = user.goal_x, user.goal_y
                    user.goal_x, user.goal_y = queues[b, world.taken, 0], queues[b, world.taken, 1]
                    world.taken += 1
            east, north = user.goal_x - user.x, user.goal_y - user.y
            distance = math.hypot(east, north)
            if distance > 0:
                east, north = east / distance, north / distance
            user.velocity_x, user.velocity_y = east * speed, north * speed
    return -1


@kernel
def replay(first: Ints, time_s: Floats, xy: Floats, now: float, walkers: Records) -> None:
    """Put one world's users where a trace has them. Outside its span, each stands at that end."""
    for j in range(len(walkers)):
        user, start, end = walkers[j], first[j], first[j + 1] - 1
        rounding = 1e-9 + 1e-15 * abs(now)
        user.present = time_s[start] - rounding <= now <= time_s[end] + rounding
        last = start + np.searchsorted(time_s[start + 1 : end + 1], now + rounding, side="right")
        user.velocity_x = user.velocity_y = 0.0
        if user.present and last < end:
            user.velocity_x = (xy[last + 1, 0] - xy[last, 0]) / (time_s[last + 1] - time_s[last])
            user.velocity_y = (xy[last + 1, 1] - xy[last, 1]) / (time_s[last + 1] - time_s[last])
        user.x = xy[last, 0] + user.velocity_x * (now - time_s[last])
        user.y = xy[last, 1] + user.velocity_y * (now - time_s[last])


@subroutine
def _fade(key: np.uint64, correlation: float, amplitude: Floats, power: Floats) -> None:
    """Rayleigh fading whose complex amplitude is a first-order autoregression."""
    index = 0
    for link in range(len(power)):
        # Marsaglia's polar method: a point of the unit disc gives two normal numbers.
        x = y = 0.0
        square = 1.0
        while square >= 1.0:
            x, y = 2 * unit(key, index) - 1, 2 * unit(key, index + 1) - 1
            square = x * x + y * y
            index += 2
        scale = math.sqrt((correlation * correlation - 1) * math.log(square) / square)
        real = correlation * amplitude[link, 0] + scale * x
        imaginary = correlation * amplitude[link, 1] + scale * y
        amplitude[link, 0], amplitude[link, 1] = real, imaginary
        power[link] = real * real + imaginary * imaginary


@kernel
def change(
    worlds: Records,
    walkers: Records,
    amplitude: Floats,
    power: Floats,
    switch_on: float,
    stay_on: float,
) -> None:
    """Count a step, fade, and switch demands: each is a Markov process of two states."""
    n_users = walkers.shape[1]
    for b in range(len(worlds)):
        world = worlds[b]
        world.step += 1
        key = bits(world.seed, 0)
        if world.correlation < 1:
            _fade(
                bits(key, streams.FADING_CHANGE + world.step),
                world.correlation,
                amplitude[b],
                power[b],
            )
        for j in range(n_users):
            random = unit(key, streams.ACTIVITY + world.step * n_users + j)
            walkers[b, j].on = random < (stay_on if walkers[b, j].on else switch_on)


@kernel
def write_tables(
    rows: Ints,
    walkers: Records,
    shadowed: Floats,
    power: Floats,
    fading_of: Ints,
    noise: Floats,
    gain: Floats,
    users: Records,
) -> None:
    """Set the gains, positions and demands in `rows` of a batch's tables."""
    _, layers, n_users, n_cells = gain.shape
    for b in rows:
        for j in range(n_users):
            walker, user = walkers[b, j], users[b, j]
            user.x, user.y = walker.x, walker.y
            user.demand = walker.demand if walker.on and walker.present else 0.0
            for k in range(layers):
                for i in range(n_cells):
                    fading = power[b, (fading_of[b, i] * n_users + j) * layers + k]
                    gain[b, k, j, i] = shadowed[b, i, j] * fading / noise[b]
