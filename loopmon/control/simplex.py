"""The simplex search of Nelder and Mead (1965), with the same trials as SciPy makes.

SciPy's spends as long between two trials as a simulation of the loop takes, and so doubles the time
of every search for settings.
"""

from collections.abc import Callable
from operator import itemgetter

Point = tuple[float, ...]

_MOST_STEPS = 100  # for each coordinate; a step makes about two trials


def lowest_near(
    cost: Callable[[Point], float], start: Point, size: float, spread: float, rise: float
) -> tuple[float, Point]:
    """The least cost and its point. The first simplex has edges of this `size`, and the last has
    its corners within `spread` of the best one and their costs within `rise`."""

    def tried(point: Point) -> tuple[float, Point]:
        return cost(point), point

    def beyond(share: float) -> tuple[float, Point]:
        return tried(
            tuple([(1 + share) * c - share * w for c, w in zip(centre, worst, strict=True)])
        )

    edges = (tuple(x + size * (i == k) for i, x in enumerate(start)) for k in range(len(start)))
    corners = sorted(map(tried, (start, *edges)), key=itemgetter(0))
    for _ in range(_MOST_STEPS * len(start)):
        (least, best), (most, worst) = corners[0], corners[-1]
        if most - least <= rise and all(
            abs(x - b) <= spread for _, its in corners[1:] for x, b in zip(its, best, strict=True)
        ):
            break
        centre = [sum(xs) / len(best) for xs in zip(*(its for _, its in corners[:-1]), strict=True)]
        mirrored = beyond(1.0)
        if mirrored[0] < least:
            corners[-1] = min(mirrored, beyond(2.0), key=itemgetter(0))
        elif mirrored[0] < corners[-2][0]:
            corners[-1] = mirrored
        elif mirrored[0] < most and (outside := beyond(0.5))[0] <= mirrored[0]:
            corners[-1] = outside
        elif mirrored[0] >= most and (inside := beyond(-0.5))[0] < most:
            corners[-1] = inside
        else:
            corners[1:] = [
                tried(tuple(b + 0.5 * (x - b) for x, b in zip(its, best, strict=True)))
                for _, its in corners[1:]
            ]
        corners.sort(key=itemgetter(0))
    return corners[0]
