"""One subchannel's share of an interior-point iteration of the OFDMA power step.

A block is the n users that transmit on one subchannel. `cross[a, b]` is the gain, over noise, from
user b's cell to user a, and 0 where a is b. Blocks meet only in the cells' limits.
"""

import math

from hetnet_gym._jit import record_type, subroutine
from hetnet_gym.model.rates import LN2
from hetnet_gym.model.tables import Floats, Records
from hetnet_gym.solvers.native.rows import add_row, invert, set_row

STREAM = record_type(
    [
        ("user", "i8"),
        ("power_limit", "i8"),  # the cell's rows in the table of limits
        ("backhaul_limit", "i8"),  # -1 if the backhaul cannot bind
        ("outbid", "i8"),
        ("gain", "f8"),  # own gain times v, over noise
        ("weight", "f8"),
        ("cost", "f8"),  # of a unit of power
        ("target", "f8"),  # the SINR that meets the demand
        ("start", "f8"),  # the SINR to start under
        ("power", "f8"),
        ("heard", "f8"),  # interference plus noise, over noise
        ("rate", "f8"),
        ("room", "f8"),  # target * heard - gain * power, which stays above 0
        ("floor_price", "f8"),  # multiplier of power >= 0
        ("room_price", "f8"),  # multiplier of room >= 0
        ("own_slope", "f8"),  # d rate / d own power
        ("heard_slope", "f8"),  # d rate / d heard
        ("mixed", "f8"),  # the Hessian's term in own power and heard
        ("curvature", "f8"),  # its term in own power alone
        ("concavity", "f8"),  # the diagonal of its negative part
        ("shift", "f8"),  # the multiple of that which is added; kept by a block's first user
        ("gradient", "f8"),
        ("step", "f8"),
        ("room_step", "f8"),
        ("last_power", "f8"),
        ("last_room", "f8"),
        ("last_heard", "f8"),
        ("new_rate", "f8"),
    ]
)
LIMIT = record_type(
    [
        ("bound", "f8"),
        ("used", "f8"),
        ("room", "f8"),  # above 0; it equals bound - used only at convergence
        ("price", "f8"),
        ("new_price", "f8"),
        ("top_weight", "f8"),  # for backhaul, the highest price that makes sense; 0 for power
    ]
)
SMALLEST_SHIFT = 0.02


@subroutine
def listen(block: Records, cross: Floats, a: int) -> None:
    """Update what user a hears, and its room, to the present powers."""
    heard = 1.0
    for b in range(len(block)):
        heard += cross[a, b] * block[b].power
    block[a].heard = heard
    block[a].room = block[a].target * heard - block[a].gain * block[a].power


@subroutine
def linearise(
    block: Records, cross: Floats, limits: Records, barrier: float, hessian: Floats, work: Floats
) -> None:
    """Set the gradient of the barrier function, and the block of its primal-dual Hessian."""
    n = len(block)
    for a in range(n):
        stream = block[a]
        per_heard = 1.0 / stream.heard
        per_total = 1.0 / (stream.heard + stream.gain * stream.power)
        per_room, per_power = 1.0 / stream.room, 1.0 / stream.power
        stream.own_slope = stream.gain * per_total / LN2
        stream.heard_slope = (per_total - per_heard) / LN2
        worth = stream.weight / LN2
        if stream.backhaul_limit >= 0:
            worth -= limits[stream.backhaul_limit].price / LN2
        # A user outbid for the backhaul must lose its rate by losing power, not by being jammed.
        stream.outbid = worth < -0.01 * stream.weight
        if stream.outbid:
            stream.heard_slope = worth = 0.0
        stiffness = stream.room_price * per_room
        convex, concave = worth * per_total**2, worth * (per_heard**2 - per_total**2)
        stream.mixed = stream.gain * (convex - stiffness * stream.target)
        stream.curvature = stream.gain**2 * (convex + stiffness) + stream.floor_price * per_power
        stream.concavity = -convex * stream.gain**2 if convex < 0.0 else 0.0
        stream.gradient = stream.cost - stream.weight * stream.own_slope
        stream.gradient += barrier * (stream.gain * per_room - per_power)
        # The three factors by which this user's row of `cross` enters the other users' terms.
        work[0, a] = -stream.weight * stream.heard_slope - barrier * stream.target * per_room
        work[1, a] = abs(concave)
        work[2, a] = stiffness * stream.target**2 - concave
    for a in range(n):
        set_row(hessian, a, block[a].mixed, cross, a, 0, n)
    for a in range(n):
        gradient, concavity = block[a].gradient, block[a].concavity
        for j in range(n):
            gain = cross[j, a]
            gradient += work[0, j] * gain
            concavity += work[1, j] * gain * gain
            add_row(hessian, a, work[2, j] * gain, cross, j, 0, n)
        block[a].gradient, block[a].concavity = gradient, concavity
    for a in range(n):
        for j in range(n):
            hessian[a, j] += block[j].mixed * cross[j, a]
        hessian[a, a] += block[a].curvature


@subroutine
def convexify(block: Records, hessian: Floats, inverse: Floats) -> None:
    """Invert the Hessian, shifted until it is positive definite, from just under the last shift."""
    n = len(block)
    shift = 0.4 * block[0].shift if block[0].shift > SMALLEST_SHIFT else 0.0
    while shift < 1e20:
        for a in range(n):
            set_row(inverse, a, 1.0, hessian, a, 0, n)
            # The second term counts only where rounding, not concavity, is at fault.
            inverse[a, a] += shift * (block[a].concavity + 1e-15 * abs(hessian[a, a]))
        if invert(inverse, n):
            break
        shift = 2.5 * shift if shift > 0.0 else SMALLEST_SHIFT
    block[0].shift = shift


@subroutine
def couple(
    block: Records, cross: Floats, inverse: Floats, system: Floats, last: int, work: Floats
) -> None:
    """Add the block's part to the system for the limits' prices, whose right side is `last`."""
    n = len(block)
    for a in range(n):
        row, response = block[a].power_limit, 0.0
        for b in range(n):
            system[row, block[b].power_limit] += inverse[a, b]
            response += inverse[a, b] * block[b].gradient
        system[row, last] -= response
    for a in range(n):
        row = block[a].backhaul_limit
        if row < 0:
            continue
        # work[0] is how the powers respond to a price on this user's rate.
        set_row(work, 0, block[a].own_slope, inverse, a, 0, n)
        for b in range(n):
            add_row(work, 0, block[a].heard_slope * cross[a, b], inverse, b, 0, n)
        for b in range(n):
            other = block[b]
            system[row, last] -= work[0, b] * other.gradient
            system[row, other.power_limit] += work[0, b]
            system[other.power_limit, row] += work[0, b]
            if other.backhaul_limit >= row:
                heard = 0.0
                for c in range(n):
                    heard += cross[b, c] * work[0, c]
                change = other.heard_slope * heard + other.own_slope * work[0, b]
                system[row, other.backhaul_limit] += change


@subroutine
def direct(block: Records, cross: Floats, inverse: Floats, limits: Records, work: Floats) -> float:
    """Set the Newton step at the limits' new prices; return the decrease that it promises."""
    n = len(block)
    for a in range(n):
        work[0, a] = block[a].gradient + limits[block[a].power_limit].new_price
    for a in range(n):
        if block[a].backhaul_limit >= 0:
            price = limits[block[a].backhaul_limit].new_price
            add_row(work, 0, price * block[a].heard_slope, cross, a, 0, n)
            work[0, a] += price * block[a].own_slope
    decrease = 0.0
    for a in range(n):
        step = 0.0
        for b in range(n):
            step -= inverse[a, b] * work[0, b]
        block[a].step = step
        decrease -= step * work[0, a]
    for a in range(n):
        heard = 0.0
        for b in range(n):
            heard += cross[a, b] * block[b].step
        block[a].room_step = block[a].target * heard - block[a].gain * block[a].step
    return decrease


@subroutine
def _move(block: Records, cross: Floats, length: float, keep: float) -> bool:
    """Take `length` of the step, bent back inside the bounds; False if that does not succeed."""
    for a in range(len(block)):
        stream = block[a]
        stream.power = stream.last_power + length * stream.step
        if not stream.power > 0.5 * keep * stream.last_power:
            stream.power = 0.1 * stream.last_power
    for _ in range(4):
        inside = True
        for a in range(len(block)):
            stream = block[a]
            listen(block, cross, a)
            ceiling = stream.target * stream.heard
            room = stream.last_room if stream.last_room < ceiling else ceiling
            if not stream.room > 0.5 * keep * room:
                stream.power = (ceiling - 0.3 * room) / stream.gain
                inside = False
        if inside:
            return True
    return False


@subroutine
def _rise(block: Records, limits: Records, barrier: float) -> float:
    """Update the rates; return how much the block's barrier Lagrangian has risen by that."""
    rise, ratio = 0.0, 1.0
    for a in range(len(block)):
        stream = block[a]
        rate = stream.new_rate = math.log(1.0 + stream.gain * stream.power / stream.heard) / LN2
        if stream.outbid:
            rate = math.log(1.0 + stream.gain * stream.power / stream.last_heard) / LN2
        worth = stream.weight
        if stream.backhaul_limit >= 0:
            worth -= limits[stream.backhaul_limit].new_price
        cost = stream.cost + limits[stream.power_limit].new_price
        rise += cost * (stream.power - stream.last_power) - worth * (rate - stream.rate)
        ratio *= stream.power * stream.room / (stream.last_power * stream.last_room)
        if a % 16 == 15 or a == len(block) - 1:  # one logarithm serves many users
            rise -= barrier * math.log(ratio)
            ratio = 1.0
    return rise


@subroutine
def next_price(price: float, room: float, step: float, new_room: float, barrier: float) -> float:
    """Newton's multiplier for a bound, kept within reach of `barrier / new_room`."""
    centre = barrier / new_room
    newton = (barrier - price * step) / room
    if not newton > 0.01 * price:
        newton = 0.01 * price
    if newton > 1e4 * centre:
        return 1e4 * centre
    return newton if newton > 0.2 * centre else 0.2 * centre


@subroutine
def advance(block: Records, cross: Floats, limits: Records, barrier: float, keep: float) -> float:
    """Search along the step, and update the multipliers; return the length taken.

    No power or room falls below the share `keep` of its value.
    """
    fall = 1.0 - keep
    for a in range(len(block)):
        stream = block[a]
        stream.last_power, stream.last_room = stream.power, stream.room
        stream.last_heard = stream.heard
        if -stream.step > fall * stream.power:
            fall = -stream.step / stream.power
        if -stream.room_step > fall * stream.room:
            fall = -stream.room_step / stream.room
    straight = (1.0 - keep) / fall  # the longest step that needs no bending
    length = 8.0 * straight if straight < 0.125 else 1.0
    for _ in range(20):
        moved = _move(block, cross, length, keep)
        if moved and _rise(block, limits, barrier) <= 1e-3 * barrier * len(block):
            break
        length = straight if 0.5 * length < straight < length else 0.5 * length
    else:
        for a in range(len(block)):
            block[a].power = block[a].last_power
        for a in range(len(block)):
            listen(block, cross, a)
        return 0.0
    for a in range(len(block)):
        s = block[a]
        s.rate = s.new_rate
        s.floor_price = next_price(s.floor_price, s.last_power, s.step, s.power, barrier)
        s.room_price = next_price(s.room_price, s.last_room, s.room_step, s.room, barrier)
    return length
