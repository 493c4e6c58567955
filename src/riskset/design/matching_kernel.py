"""Sums over the matching pairs of people and cases, by a sweep through time over a k-d tree.

The cases are the tree's leaves, and node i has the children 2i and 2i + 1. The cases near one
person make up a few whole nodes, so a value for each node is all that need be kept as time passes.
"""

import numpy as np

from riskset.core.compiled import compiled
from riskset.data.arrays import Floats, Ints


def build_tree(place: Floats) -> tuple[Floats, Floats, Ints]:
    """The least and greatest corner of each node's cases, and each case's leaf."""
    cases, columns = place.shape
    depth = int(np.ceil(np.log2(cases))) if columns else 0
    low, high = (np.full((2 << depth, columns), end) for end in (np.inf, -np.inf))
    node = np.ones(cases, dtype=np.intp)
    for level in range(depth + 1):
        np.minimum.at(low, node, place)
        np.maximum.at(high, node, place)
        if level < depth:  # halve each node along its widest column
            widest = (high[node] - low[node]).argmax(axis=1)
            order = np.lexsort((place[np.arange(cases), widest], node))
            ranked = node[order]
            start, end = np.searchsorted(ranked, ranked), np.searchsorted(ranked, ranked, "right")
            node[order] = 2 * ranked + (2 * np.arange(cases) >= start + end)
    return low, high, node


@compiled
def _cover(low: Floats, high: Floats, at: Floats, reach: float, nodes: Ints, stack: Ints) -> int:
    """List in ``nodes`` those that hold the cases within reach of a place, and count them."""
    found, waiting, stack[0] = 0, 1, 1
    while waiting:
        waiting -= 1
        node, inside, outside = stack[waiting], True, False
        for j in range(len(at)):
            below, above = at[j] - low[node, j], high[node, j] - at[j]
            outside |= below < -reach or above < -reach
            inside &= below <= reach and above <= reach
        if outside:
            continue
        if inside:
            nodes[found] = node
            found += 1
        else:
            stack[waiting], stack[waiting + 1] = 2 * node, 2 * node + 1
            waiting += 2
    return found


@compiled
def gather_people(
    values: Floats,
    low: Floats,
    high: Floats,
    leaf: Ints,
    case_time: Ints,
    time: Ints,
    place: Floats,
    reach: float,
) -> Floats:
    """For each case, the sum of the values so far of the changes whose place is near its own.

    A change is someone's joining or leaving of the risk sets. ``values``, ``time`` and ``place``
    list them in order of time, so that memory is read from end to end.
    """
    held, sums = np.zeros((len(low), values.shape[1])), np.zeros((len(leaf), values.shape[1]))
    nodes, stack, change = np.empty(len(low), np.intp), np.empty(130, np.intp), 0
    for k in range(len(leaf)):
        while change < len(time) and time[change] <= case_time[k]:
            for n in range(_cover(low, high, place[change], reach, nodes, stack)):
                for j in range(values.shape[1]):
                    held[nodes[n], j] += values[change, j]
            change += 1
        node = leaf[k]
        while node:
            for j in range(values.shape[1]):
                sums[k, j] += held[node, j]
            node //= 2
    return sums


@compiled
def gather_cases(
    values: Floats,
    low: Floats,
    high: Floats,
    leaf: Ints,
    case_time: Ints,
    time: Ints,
    place: Floats,
    reach: float,
) -> Floats:
    """For each change, the sum of the values of the earlier cases that are near its place."""
    held, sums = np.zeros((len(low), values.shape[1])), np.zeros((len(place), values.shape[1]))
    nodes, stack, k = np.empty(len(low), np.intp), np.empty(130, np.intp), 0
    for change in range(len(time)):
        while k < len(leaf) and case_time[k] < time[change]:
            node = leaf[k]
            while node:
                for j in range(values.shape[1]):
                    held[node, j] += values[k, j]
                node //= 2
            k += 1
        for n in range(_cover(low, high, place[change], reach, nodes, stack) if k else 0):
            for j in range(values.shape[1]):
                sums[change, j] += held[nodes[n], j]
    return sums
