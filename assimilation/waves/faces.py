"""Differences between cells and the faces round them, for `fields[member, y, x]`."""

from typing import NamedTuple

import numpy as np

from assimilation.numerics.arrays import Floats
from assimilation.numerics.jit import kernel

Pair = tuple[Floats, Floats]  # on the x faces, and on the y faces
_HALF = np.float32(0.5)


class Faces(NamedTuple):
    is_open: Pair  # 1 or 0
    per_dx: np.float32
    per_dy: np.float32
    wraps: tuple[bool, bool]


@kernel
def between_cells(u: Floats, v: Floats, wraps: tuple[bool, bool]) -> Pair:
    """The mean of each face's two cells. At a side that does not wrap it has only one."""
    members, ny, nx = u.shape
    x = np.empty((members, ny, nx + 1), np.float32)
    y = np.empty((members, ny + 1, nx), np.float32)
    for m in range(members):
        for j in range(ny):
            line, faces = u[m, j], x[m, j]
            for i in range(nx - 1):
                faces[i + 1] = _HALF * (line[i] + line[i + 1])
            round_the_ring = _HALF * (line[0] + line[nx - 1])
            faces[0] = round_the_ring if wraps[0] else line[0]
            faces[nx] = round_the_ring if wraps[0] else line[nx - 1]
        for j in range(ny + 1):
            south = v[m, j - 1 if wraps[1] else max(j - 1, 0)]
            north, faces = v[m, j % ny if wraps[1] else min(j, ny - 1)], y[m, j]
            for i in range(nx):
                faces[i] = _HALF * (south[i] + north[i])
    return x, y


@kernel
def convergence(faces: Faces, depths: Pair, u: Floats, v: Floats) -> Floats:
    """-div(depth u)"""
    rise = np.empty((len(u), u.shape[1], v.shape[2]), np.float32)
    for m in range(len(rise)):
        for j in range(rise.shape[1]):
            line, along, depth = rise[m, j], u[m, j], depths[0][j]
            south, north = v[m, j], v[m, j + 1]
            south_depth, north_depth = depths[1][j], depths[1][j + 1]
            for i in range(line.size):
                lengthwise = depth[i] * along[i] - depth[i + 1] * along[i + 1]
                sideways = south_depth[i] * south[i] - north_depth[i] * north[i]
                line[i] = faces.per_dx * lengthwise + faces.per_dy * sideways
    return rise


@kernel
def add_gradient(faces: Faces, flow: Pair, fields: Floats, even: Floats, reach: Pair) -> None:
    """flow += reach (grad(field) + even[member]), on the open faces."""
    (members, ny, nx), (u, v), per_dx, per_dy = fields.shape, flow, faces.per_dx, faces.per_dy
    for m in range(members):
        even_u, even_v = even[m, 0], even[m, 1]
        for j in range(ny):
            line, along, share, is_open = fields[m, j], u[m, j], reach[0][j], faces.is_open[0][j]
            for i in range(nx - 1):
                slope = per_dx * (line[i + 1] - line[i])
                along[i + 1] += share[i + 1] * is_open[i + 1] * (slope + even_u)
            if faces.wraps[0]:
                along[0] += share[0] * is_open[0] * (per_dx * (line[0] - line[-1]) + even_u)
                along[nx] = along[0]
        for j in range(0 if faces.wraps[1] else 1, ny + 1 if faces.wraps[1] else ny):
            behind, ahead, across = fields[m, j - 1], fields[m, j % ny], v[m, j]
            share, is_open = reach[1][j], faces.is_open[1][j]
            for i in range(nx):
                across[i] += share[i] * is_open[i] * (per_dy * (ahead[i] - behind[i]) + even_v)


@kernel
def centred_gradient(faces: Faces, fields: Floats) -> Floats:
    """[x | y, member, y, x]: the mean of the gradient on a cell's two faces.

    Every side wraps round, which a closed face makes nothing of.
    """
    (members, ny, nx), is_open = fields.shape, faces.is_open
    slopes, steps = np.empty((2, members, ny, nx), np.float32), np.empty(nx + 1, np.float32)
    per_x, per_y = _HALF * faces.per_dx, _HALF * faces.per_dy
    for m in range(members):
        for j in range(ny):
            line, south, north = fields[m, j], fields[m, j - 1], fields[m, (j + 1) % ny]
            x_open, south_open, north_open = is_open[0][j], is_open[1][j], is_open[1][j + 1]
            along, across = slopes[0, m, j], slopes[1, m, j]
            steps[0] = steps[nx] = line[0] - line[nx - 1]
            for i in range(nx - 1):
                steps[i + 1] = line[i + 1] - line[i]
            for i in range(nx):
                along[i] = per_x * (x_open[i] * steps[i] + x_open[i + 1] * steps[i + 1])
                below, above = line[i] - south[i], north[i] - line[i]
                across[i] = per_y * (south_open[i] * below + north_open[i] * above)
    return slopes
