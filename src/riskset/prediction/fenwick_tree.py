"""Weighted comparisons of ranks in a set that changes with time, by Fenwick's tree (compiled)."""

import numpy as np

from riskset.core.compiled import compiled
from riskset.data.arrays import Floats, Ints


@compiled
def lower_less_higher(
    time: Ints, rank: Ints, weight: Floats, asked_time: Ints, asked_rank: Ints, ranks: int
) -> Floats:
    """For each question, the weight added by its time below its rank, less that above its rank.

    The additions and the questions are each in order of time, and ranks start at 0. Node i of the
    tree holds the ``i & -i`` ranks before i, so each step costs the log of the number of ranks.
    """
    tree, at_rank, answers = np.zeros(ranks + 1), np.zeros(ranks), np.zeros(len(asked_time))
    added, total = 0, 0.0
    for question in range(len(asked_time)):
        while added < len(time) and time[added] <= asked_time[question]:
            total += weight[added]
            at_rank[rank[added]] += weight[added]
            node = rank[added] + 1
            while node <= ranks:
                tree[node] += weight[added]
                node += node & -node
            added += 1
        if added:
            lower, node = 0.0, asked_rank[question]
            while node:
                lower += tree[node]
                node -= node & -node
            higher = total - lower - at_rank[asked_rank[question]]
            answers[question] = lower - higher
    return answers
