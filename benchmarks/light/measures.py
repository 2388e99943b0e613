"""What a user notices of auto-brightness. Points are percent of perceived brightness (CIE L*).

adjust   separate adjustments of any size
big      those of 10 points or more
undone   swings of 5 points or more that are reversed, by as much, within 15 s of ending
dim_s    seconds 15 points or more under the curve for even the darkest light within 2 s
glare_s  seconds 15 points or more over the curve for even the brightest light within 2 s
up_s     mean seconds to come within 5 points, after a rise of 20 points that lasts 20 s
down_s   the same after a fall. Both stop at 20 s
error    mean distance from the curve at the median light of the surrounding 30 s
"""

import math
from collections import Counter, deque
from itertools import pairwise
from statistics import median

from wledd.policy.ambient import DEFAULT_CURVE

HZ = 4


def curve(lux):
    """The default curve's level in points, worked out apart from the policy."""
    for (lux0, p0), (lux1, p1) in pairwise(DEFAULT_CURVE):
        if lux <= lux1:
            return p0 + (p1 - p0) * math.log((1 + lux) / (1 + lux0), (1 + lux1) / (1 + lux0))
    return DEFAULT_CURVE[-1][1]


def ticks(rows, count=None):
    """The value in force at each tick, from (seconds, value) rows."""
    rows = list(rows)
    out, row, start_s = [], 0, rows[0][0]
    for i in range(count or int((rows[-1][0] - start_s) * HZ) + 1):
        while row + 1 < len(rows) and rows[row + 1][0] - start_s <= i / HZ + 1e-7:
            row += 1
        out.append(rows[row][1])
    return out


def least(values, back, ahead):
    """The minimum of values[i - back : i + ahead + 1], for every i."""
    queue, out = deque(), []
    for j in range(len(values) + ahead):
        if j < len(values):
            while queue and values[queue[-1]] >= values[j]:
                queue.pop()
            queue.append(j)
        if j >= ahead:
            while queue[0] < j - ahead - back:
                queue.popleft()
            out.append(values[queue[0]])
    return out


def adjustments(screen):
    """Signed sizes. An adjustment ends at a turn, or at a rest of one second."""
    sizes, last = [], -math.inf
    for i in range(1, len(screen)):
        if abs(step := screen[i] - screen[i - 1]) > 1e-6:
            if i - last > HZ or step * sizes[-1] < 0:
                sizes.append(0.0)
            sizes[-1] += step
            last = i
    return sizes


def undone(screen):
    """How many moves of 5 points or more are reversed within 15 s of their peak."""
    count, side, peak, peak_at = 0, 0, screen[0], 0
    for i, level in enumerate(screen):
        if (level - peak) * side > 0:
            peak, peak_at = level, i
        elif abs(level - peak) >= 5:
            count += side != 0 and i - peak_at <= 15 * HZ
            side, peak, peak_at = (1 if level > peak else -1), level, i
    return count


def rises(want):
    """(tick, level) where the light rises 20 points over its last 10 s, and stays for 20 s."""
    floor, before = least(want, 0, 20 * HZ), least(want, 10 * HZ, 0)
    i, found = 10 * HZ, []
    while i < len(want) - 20 * HZ:
        if floor[i] >= before[i] + 20 and floor[i] >= median(want[i - 10 * HZ : i]) + 20:
            found.append((i, floor[i]))
            i += 20 * HZ
        i += 1
    return found


def wait_s(screen, start, level, limit_s=20):
    """How long after the tick `start` the screen rises to within 5 points of a level."""
    window = screen[start : start + limit_s * HZ]
    return next((i / HZ for i, now in enumerate(window) if now >= level - 5), limit_s)


def negated(values):
    return [-value for value in values]


def measure(lux, screens):
    """The name and the counts of each screen, in this light."""
    levels = {value: curve(value) for value in set(lux)}
    want = [levels[value] for value in lux]
    darkest, brightest = least(want, 2 * HZ, 2 * HZ), negated(least(negated(want), 2 * HZ, 2 * HZ))
    ups, downs = rises(want), rises(negated(want))
    seconds = range(0, len(want), HZ)
    ideal = [median(want[max(0, i - 15 * HZ) : i + 15 * HZ + 1]) for i in seconds]
    for name, screen in screens:
        sizes, mirror = [abs(size) for size in adjustments(screen)], negated(screen)
        yield (
            name,
            Counter(
                adjust=len(sizes),
                big=sum(size >= 10 for size in sizes),
                undone=undone(screen),
                dim_s=sum(s <= d - 15 for s, d in zip(screen, darkest, strict=True)) / HZ,
                glare_s=sum(s >= b + 15 for s, b in zip(screen, brightest, strict=True)) / HZ,
                up_s=sum(wait_s(screen, *event) for event in ups),
                ups=len(ups),
                down_s=sum(wait_s(mirror, *event) for event in downs),
                downs=len(downs),
                error=sum(abs(screen[i] - level) for i, level in zip(seconds, ideal, strict=True)),
                seconds=len(seconds),
            ),
        )
