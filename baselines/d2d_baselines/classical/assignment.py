"""Linear assignment of one receiver's links to RBs, for use inside compiled loops."""

import numpy as np

from d2d_env.base.arrays import Array
from d2d_env.jit import compiled


@compiled
def cheapest_assignment(cost: Array) -> Array:
    """[row]: distinct columns of least total `cost[row, column]`, for finite costs and no more rows than columns.

    This is the Hungarian method by shortest augmenting paths; scipy's solver cannot be called from compiled code.
    """
    num_rows, num_columns = cost.shape
    row_price = np.zeros(num_rows)
    column_price = np.zeros(num_columns)
    column_of = np.full(num_rows, -1)
    row_of = np.full(num_columns, -1)
    distance = np.empty(num_columns)
    reached_from = np.empty(num_columns, np.int64)
    settled = np.empty(num_columns, np.bool_)
    for newcomer in range(num_rows):
        distance[:] = np.inf
        settled[:] = False
        row = newcomer
        length = 0.0
        nearest = -1
        while row >= 0:
            nearest = -1
            for column in range(num_columns):
                if not settled[column]:
                    through = length + cost[row, column] - row_price[row] - column_price[column]
                    if through < distance[column]:
                        distance[column], reached_from[column] = through, row
                    if nearest < 0 or distance[column] < distance[nearest]:
                        nearest = column
            settled[nearest], length, row = True, distance[nearest], row_of[nearest]
            if not np.isfinite(length):  # No path would lead to this column, and following one would corrupt memory.
                raise ValueError("Cannot assign RBs, because their values are not finite.")
        row_price[newcomer] += length
        for column in range(num_columns):
            if settled[column] and column != nearest:
                row_price[row_of[column]] += length - distance[column]
                column_price[column] -= length - distance[column]
        while nearest >= 0:
            row = reached_from[nearest]
            row_of[nearest] = row
            column_of[row], nearest = nearest, column_of[row]
    return column_of


@compiled
def best_rbs(value: Array, quota: Array) -> Array:
    """[link, rb] bool: the most total `value[link, rb]` with one link per RB at most, and `quota[link]` RBs at most.

    Only RBs of positive value are taken. Each link stands in the assignment once for every RB that it may have.
    """
    num_links, num_rbs = value.shape
    chosen = np.zeros((num_links, num_rbs), np.bool_)
    link_of = np.empty(num_links * num_rbs, np.int64)
    num_requests = 0
    for link in range(num_links):
        for _ in range(min(quota[link], num_rbs)):
            link_of[num_requests] = link
            num_requests += 1
    by_request = num_requests <= num_rbs
    cost = np.empty((min(num_requests, num_rbs), max(num_requests, num_rbs)))
    for row in range(cost.shape[0]):
        for column in range(cost.shape[1]):
            cost[row, column] = -max(value[link_of[row], column] if by_request else value[link_of[column], row], 0.0)
    for row, column in enumerate(cheapest_assignment(cost)):
        link, rb = (link_of[row], column) if by_request else (link_of[column], row)
        chosen[link, rb] = value[link, rb] > 0
    return chosen
