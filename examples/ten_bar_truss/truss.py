"""The ten-bar cantilever truss, by the direct stiffness method. Newtons, millimetres and megapascals.

5 ---1--- 3 ---2--- 1      Joints 5 and 6 are pinned to the wall.
          |         |      Diagonals: 7 joins 5-4, 8 joins 6-3, 9 joins 3-2, 10 joins 4-1.
          5         6      F1 pulls joint 4 down, F2 pulls joint 2 down, F3 pulls joint 2 to the right.
          |         |
6 ---3--- 4 ---4--- 2
"""

import numpy as np

MODULUS, AREA, BAY = 68948.0, 4000.0, 9144.0
JOINTS = BAY * np.array([[2, 1], [2, 0], [1, 1], [1, 0], [0, 1], [0, 0]])
BARS = np.array([[5, 3], [3, 1], [6, 4], [4, 2], [3, 4], [1, 2], [5, 4], [6, 3], [3, 2], [4, 1]]) - 1
FREE = 8  # the displacements of joints 1 to 4


def strain_matrix():
    """The strain of each bar for a unit of each free displacement."""
    matrix = np.zeros((len(BARS), len(JOINTS), 2))
    for bar, (start, end) in enumerate(BARS):
        along = JOINTS[end] - JOINTS[start]
        matrix[bar, end] = along / (along @ along)
        matrix[bar, start] = -matrix[bar, end]
    return matrix.reshape(len(BARS), -1)[:, :FREE]


def stresses(F1, F2, F3):
    """The largest stresses among the bars, tension positive, for arrays of loads in kilonewtons."""
    strain = strain_matrix()
    lengths = np.linalg.norm(JOINTS[BARS[:, 1]] - JOINTS[BARS[:, 0]], axis=1)
    stiffness = strain.T @ np.diag(MODULUS * AREA * lengths) @ strain
    loads = np.zeros((FREE, len(F1)))
    loads[7], loads[3], loads[2] = -1e3 * F1, -1e3 * F2, 1e3 * F3
    stress = MODULUS * strain @ np.linalg.solve(stiffness, loads)
    return {"most_tension": stress.max(axis=0), "most_compression": stress.min(axis=0)}
