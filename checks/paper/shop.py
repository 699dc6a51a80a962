"""A discrete-event simulation, written from the prose of Sections 1 and 3.2.

It imports nothing from the rest of qbdlab, so a mistake in the declaration cannot be in here too.
"""

import heapq
import math
import random
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field


@dataclass
class Tally:
    """Time integrals and counts over a stretch, and the times of those who began service in it."""

    time: float = 0.0
    customers: float = 0.0
    stock: float = 0.0
    busy: float = 0.0
    producing: float = 0.0
    made: int = 0
    starts: int = 0
    stops: int = 0
    emergencies: int = 0
    waits: list[float] = field(default_factory=list)
    sojourns: list[float] = field(default_factory=list)


@dataclass
class Shop:
    """`demand[i - 1]` is the arrival rate at stock i. An item takes a phase-type time (beta, T)."""

    servers: int
    reorder_level: int
    demand: Sequence[float]
    service_rate: float
    sale_probability: float
    T: Sequence[Sequence[float]]
    beta: Sequence[float]
    generator: random.Random
    _services: list[float] = field(default_factory=list)  # when each busy server will finish

    def __post_init__(self) -> None:
        self._now, self._stock = 0.0, len(self.demand)
        self._queue: deque[float] = deque()  # when each waiting customer came
        self._item_ready = math.inf
        # The next customer comes when the demand rate, integrated over time, reaches this amount.
        self._demand_left = self.generator.expovariate(1)
        self._onward = [
            [*(0 if j == k else rate for k, rate in enumerate(row)), max(-sum(row), 0)]
            for j, row in enumerate(self.T)
        ]

    def _production_time(self) -> float:
        phases, time = len(self.T), 0.0
        if phases == 1:
            return self.generator.expovariate(-self.T[0][0])
        (phase,) = self.generator.choices(range(phases), self.beta)
        while phase < phases:
            time += self.generator.expovariate(-self.T[phase][phase])
            (phase,) = self.generator.choices(range(phases + 1), self._onward[phase])
        return time

    def run(self, events: int) -> Tally:
        tally, services, queue = Tally(), self._services, self._queue
        for _ in range(events):
            stock, serving = self._stock, len(services)
            rate = self.demand[stock - 1]
            then = arrival = self._now + self._demand_left / rate
            if self._item_ready < then:
                then = self._item_ready
            if serving and services[0] < then:
                then = services[0]
            span, self._now = then - self._now, then
            tally.time += span
            tally.customers += span * (serving + len(queue))
            tally.stock += span * stock
            tally.busy += span * serving
            if self._item_ready < math.inf:
                tally.producing += span
            self._demand_left -= span * rate
            if then == arrival:
                queue.append(then)
                self._demand_left = self.generator.expovariate(1)
            elif then == self._item_ready:
                self._finish_item(tally)
            else:
                heapq.heappop(services)
                self._finish_service(tally)
            # A server starts on a waiting customer only if there is an item for that customer.
            while queue and len(services) < self.servers and len(services) < self._stock:
                came, leaves = queue.popleft(), then + self.generator.expovariate(self.service_rate)
                heapq.heappush(services, leaves)
                tally.waits.append(then - came)
                tally.sojourns.append(leaves - came)
        return tally

    def _finish_item(self, tally: Tally) -> None:
        self._stock += 1
        tally.made += 1
        if self._stock == len(self.demand):
            tally.stops += 1
            self._item_ready = math.inf
        else:
            self._item_ready = self._now + self._production_time()

    def _finish_service(self, tally: Tally) -> None:
        if self.generator.random() >= self.sale_probability:
            return
        self._stock -= 1
        if self._stock == 0:
            tally.emergencies += 1
            self._stock = 1
        if self._stock <= self.reorder_level and self._item_ready == math.inf:
            tally.starts += 1
            self._item_ready = self._now + self._production_time()
