"""Linear assignment of one receiver's links to RBs, for use inside compiled loops."""

import numpy as np

from d2d_env.arrays import Array
from d2d_env.jit import compiled


@compiled
def cheapest_assignment(cost: Array) -> Array:
    """[row]: distinct columns of least total `cost[row, column]`, for finite costs and no more rows than columns.

    This is the Hungarian method by shortest augmenting paths; scipy's solver cannot be called from compiled code.
    """
    num_rows, num_columns = cost.shape
    row_price, column_price = np.zeros(num_rows), np.zeros(num_columns)
    column_of, row_of = np.full(num_rows, -1), np.full(num_columns, -1)
    distance, reached_from = np.empty(num_columns), np.empty(num_columns, np.int64)
    settled = np.empty(num_columns, np.bool_)
    for newcomer in range(num_rows):
        distance[:] = np.inf
        settled[:] = False
        row, length, nearest = newcomer, 0.0, -1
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
