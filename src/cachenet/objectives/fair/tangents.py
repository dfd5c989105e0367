"""The prices that a tangent to each party's utility puts on its hops."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cachenet.arrays import Floats, Ints
from cachenet.kernels import kernel

if TYPE_CHECKING:
    pass


@kernel
def suffix_sums(path_start: Ints, weight: Floats, sums: Floats) -> Floats:
    for path in range(len(path_start) - 1):
        total = 0.0
        for hop in range(path_start[path + 1] - 1, path_start[path] - 1, -1):
            total += weight[hop]
            sums[hop] = total
    return sums


class Tangents(NamedTuple):
    knee: Floats  # by party
    slope: Floats
    intercept: Floats
    alpha: float
    shift: float


@kernel
def price_rows(
    path_start: Ints, path_party: Ints, weight: Floats, upstream: Floats, tangents: Tangents
) -> tuple[Floats, Floats]:
    """Return each party's constant, and each hop's price."""
    knee, slope, intercept, alpha, shift = tangents
    constants, curved_rows, price = np.zeros(len(knee)), np.zeros(len(knee)), np.empty(len(weight))
    for path in range(len(path_party)):
        party = path_party[path]
        straight, utility, is_curved = 0.0, intercept[party], False
        for hop in range(path_start[path + 1] - 1, path_start[path] - 1, -1):
            if upstream[hop] <= knee[party]:
                price[hop] = slope[party] * weight[hop]
                straight += price[hop]
                utility = intercept[party] + straight
            else:
                gain = upstream[hop] + shift
                higher = np.log(gain) if alpha == 1 else gain ** (1 - alpha) / (1 - alpha)
                price[hop], utility, is_curved = max(0.0, higher - utility), higher, True
        constants[party] -= utility if is_curved else straight
        curved_rows[party] += is_curved
    for party in range(len(knee)):
        constants[party] += (curved_rows[party] - 1) * intercept[party]
    return constants, price
