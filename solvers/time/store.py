"""A bounded store for a solution that is computed backwards and read forwards."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from tunedwaves.models.arrays import Floats


@dataclass(frozen=True)
class Node:
    """The solution at one time, with its rate of change just before and just after. They differ at a stop."""

    time: float
    value: Floats
    before: Floats
    after: Floats


# Gives the nodes from a late one, itself first, back to an earlier time.
type Integrator = Callable[[Node, float], Iterator[Node]]


class Store:
    """Keeps every node while they fit. Then it keeps checkpoints, and steps again between two when asked.

    Each level of checkpoints holds about `capacity` nodes, and makes room for that many times more steps.
    """

    def __init__(self, integrate: Integrator, last: Node, first_time: float, capacity: int) -> None:
        self._integrate, self._capacity, self._stride = integrate, capacity, 1
        nodes: list[Node] = []
        for count, node in enumerate(integrate(last, first_time)):
            if count % self._stride == 0 and len(nodes) == 2 * (capacity // 2):
                nodes, self._stride = nodes[::2], 2 * self._stride
            if count % self._stride == 0 or node.time == first_time:
                nodes.append(node)
        self._nodes, self._times = nodes[::-1], [node.time for node in reversed(nodes)]
        self._finer: dict[int, Store] = {}

    @property
    def held(self) -> int:
        return len(self._nodes) + sum(store.held for store in self._finer.values())

    def at(self, time: float) -> Floats:
        nodes = self._nodes
        if len(nodes) == 1:
            return nodes[0].value
        late = min(max(bisect_left(self._times, time), 1), len(nodes) - 1)
        if self._stride == 1:
            return _hermite(self._stencil(late), time)
        if late not in self._finer:
            # A step may straddle a checkpoint, and be tried again.
            self._finer = {index: store for index, store in self._finer.items() if abs(index - late) == 1}
            self._finer[late] = Store(self._integrate, nodes[late], nodes[late - 1].time, self._capacity)
        return self._finer[late].at(time)

    def _stencil(self, late: int) -> list[Node]:
        """The step that ends at this node and the longer of its neighbours, with no stop between them."""
        nodes = self._nodes
        middles = [
            i for i in (late - 1, late) if 0 < i < len(nodes) - 1 and nodes[i].before is nodes[i].after
        ]
        if not middles:
            return nodes[late - 1 : late + 1]
        middle = max(middles, key=lambda i: nodes[i + 1].time - nodes[i - 1].time)
        return nodes[middle - 1 : middle + 2]


def _hermite(nodes: list[Node], time: float) -> Floats:
    """The polynomial with the values and slopes of the nodes."""
    value = np.array(nodes[1].value)
    for node in nodes:
        others = [other.time for other in nodes if other is not node]
        square = math.prod((time - other) / (node.time - other) for other in others) ** 2
        offset, slope = time - node.time, node.after if node is nodes[0] else node.before
        level = 1 - 2 * offset * sum(1 / (node.time - other) for other in others)
        value += square * (level * (node.value - nodes[1].value) + offset * slope)
    return value
