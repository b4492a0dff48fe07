"""Values at the nodes of a graph from the differences along its edges."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from gnssmet.core.arrays import FloatArray, IntArray, group_mean


def components(a: IntArray, b: IntArray, nodes: int) -> IntArray:
    """The connected piece of each node."""
    graph = sparse.csr_array((np.ones(len(a), bool), (a, b)), (nodes, nodes))
    return np.asarray(connected_components(graph, directed=False)[1].astype(np.int64))


def zero_mean_values(
    a: IntArray, b: IntArray, difference: FloatArray, weight: FloatArray
) -> tuple[FloatArray, IntArray]:
    """Values with x[a] − x[b] = difference and no weighted mean in any piece; and the pieces.

    Any particular solution less its mean will do, so the differences are summed along a tree.
    """
    nodes = len(weight)
    piece = components(a, b, nodes)
    # One extra node, joined to every piece, lets a single search span them all.
    roots = np.zeros(piece.max() + 1, np.int64)
    roots[piece] = np.arange(nodes)
    ends = np.r_[a, roots], np.r_[b, np.full(len(roots), nodes)]
    graph = sparse.csr_array((np.ones(len(ends[0]), bool), ends), (nodes + 1, nodes + 1))
    parent = breadth_first_order(graph, nodes, directed=False)[1]
    parent[nodes] = nodes

    value = np.zeros(nodes + 1)
    down, up = parent[a] == b, parent[b] == a
    value[a[down]], value[b[up]] = difference[down], -difference[up]
    while (parent != nodes).any():  # each pass doubles the length of the sums
        value, parent = value + value[parent], parent[parent]
    return value[:nodes] - group_mean(piece, value[:nodes], weight)[piece], piece
