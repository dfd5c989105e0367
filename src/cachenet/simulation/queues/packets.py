"""The packet engine: responses move from queue to queue, one event at a time.

A merged response is a chain of the responses in it, so its counter is the chain's length. When it leaves a queue
each of them goes on along its own path: they merge again where the next queue is the same, and split where not.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from cachenet.arrays import Floats, Ints
from cachenet.kernels import kernel, step, uniform
from cachenet.simulation.compiled import as_int
from cachenet.simulation.policies.classic import Caches, look_up, offer
from cachenet.simulation.queues.heaps import NONE, drop_earliest, meld, schedule

FIFO, SHARING, INFINITE, MERGING = range(4)
BINS_PER_DOUBLING, DOUBLINGS = 128, 256  # of the delays' histogram, which is centred on 1

PACKET = np.dtype(
    [
        ("born", "f8"),
        ("size", "f8"),
        ("finish", "f8"),  # under sharing: the queue's `served` at which it is done
        ("stage", "i8"),  # counts down to `last`
        ("last", "i8"),
        ("origin", "i8"),  # the hop where it started
        ("next", "i8"),
        ("other", "i8"),
    ]
)
QUEUE = np.dtype(
    [
        ("rate", "f8"),  # of each server, in size per unit time
        ("changed", "f8"),
        ("length", "i8"),
        ("head", "i8"),
        ("tail", "i8"),
        ("served", "f8"),  # under sharing: the work done on each packet since the queue was last empty
        ("due", "f8"),  # under sharing: the only event in the calendar that still counts
        ("size", "f8"),  # the sums that `metrics.Parts` describes, before they are divided by time
        ("moment", "f8"),
        ("full", "f8"),
        ("load", "f8"),
    ]
)
STATE = np.dtype([(name, "i8") for name in ("pending", "made", "free", "events", "delivered")] + [("delay", "f8")])


class Model(NamedTuple):
    discipline: int
    servers: int
    is_deterministic: bool
    moment: int
    entry: int  # the stages that a response passes even if it crosses no hop
    layers: int  # the stages of each hop
    path_start: Ints
    stage_queue: Ints
    stage_hop: Ints  # the hop whose node a response reaches on leaving the stage, or NONE


class Traffic(NamedTuple):
    state: Any
    queues: Any
    packets: Any
    calendar: Any
    delays: Ints  # bin 0 counts the responses that took no time
    rng: Ints


@kernel
def move_packets(
    model: Model, traffic: Traffic, caches: Caches, is_live: bool,
    time: Floats, size: Floats, path: Ints, depth: Ints, end: float,
) -> int:  # fmt: skip
    """Take in the requests, and go on until `end`. If memory runs out first, return how many were taken, else NONE.

    With `is_live` the caches are looked up here and filled as responses reach them. Otherwise `depth` is given.
    """
    state, packets, calendar = traffic.state[0], traffic.packets, traffic.calendar
    at = 0
    while state.pending + 2 < len(calendar):
        now = time[at] if at < len(time) else end
        if state.pending and calendar[0].time <= now:
            now, subject, is_new = calendar[0].time, calendar[0].subject, False
            drop_earliest(calendar, state)
            chain = _depart(model, traffic, state, now, subject)
        elif at == len(time):
            return NONE
        elif state.free == NONE and state.made == len(packets):
            break
        else:
            begin, chain, is_new = model.path_start[path[at]], _new_packet(packets, state), True
            if is_live:
                depth[at] = look_up(caches, caches.rule, begin, model.path_start[path[at] + 1]) - begin
            packet = packets[chain]
            packet.born, packet.size, packet.origin, packet.next = now, size[at], begin + depth[at], NONE
            packet.last = begin * model.layers + path[at] * model.entry
            packet.stage = packet.last + model.entry + depth[at] * model.layers
            state.events += 1
            at += 1
        while chain != NONE:
            moving, packet = chain, packets[chain]
            chain = packet.next
            hop = model.stage_hop[packet.stage] if is_live and not is_new else NONE
            if hop != NONE and not caches.store.held[caches.hop_slot[hop]]:
                offer(caches, caches.rule, hop, packet.origin)
            packet.stage -= 1
            if packet.stage >= packet.last:
                _arrive(model, traffic, state, now, moving)
            else:
                _deliver(traffic, state, now, moving)
    return at


@kernel
def settle(model: Model, queues: Any, now: float) -> None:
    for index in range(len(queues)):
        _catch_up(model, queues[index], now)


@step
def _new_packet(packets: Any, state: Any) -> int:
    if state.free == NONE:
        state.made += 1
        return state.made - 1
    packet, state.free = state.free, packets[state.free].next
    return packet


@step
def _deliver(traffic: Traffic, state: Any, now: float, packet: int) -> None:
    delay = now - traffic.packets[packet].born
    state.delivered += 1
    state.delay += delay
    place = (math.log2(delay) + DOUBLINGS / 2) * BINS_PER_DOUBLING if delay > 0 else 0.0
    traffic.delays[min(max(int(place), 0), len(traffic.delays) - 1)] += 1
    traffic.packets[packet].next, state.free = state.free, packet


@step
def _catch_up(model: Model, queue: Any, now: float) -> None:
    """Account for the time since the queue's length last changed."""
    passed, length = now - queue.changed, float(queue.length)
    queue.changed = now
    queue.size += passed * length
    queue.moment += passed * length**model.moment
    queue.full += passed * (queue.length >= model.servers)
    if model.discipline == SHARING:
        queue.served = queue.served + passed * queue.rate / length if queue.length else 0.0


@step
def _work(model: Model, traffic: Traffic, packet: int) -> float:
    size = traffic.packets[packet].size
    return size if model.is_deterministic else -size * math.log(1 - uniform(traffic.rng))


@step
def _arrive(model: Model, traffic: Traffic, state: Any, now: float, packet: int) -> None:
    packets = traffic.packets
    index = as_int(model.stage_queue[packets[packet].stage])
    queue = traffic.queues[index]
    _catch_up(model, queue, now)
    queue.length += 1
    queue.load += packets[packet].size / (queue.rate * model.servers)
    packets[packet].next = NONE
    if model.discipline == SHARING:
        packets[packet].finish, packets[packet].other = queue.served + _work(model, traffic, packet), NONE
        queue.head = meld(packets, queue.head, packet)
        _reschedule(traffic, state, now, index)
    elif model.discipline == INFINITE or queue.length <= model.servers:
        schedule(traffic.calendar, state, now + _work(model, traffic, packet) / queue.rate, packet)
    elif queue.head == NONE:
        queue.head = queue.tail = packet
    else:
        packets[queue.tail].next = packet
        queue.tail = packet


@step
def _depart(model: Model, traffic: Traffic, state: Any, now: float, subject: int) -> int:
    """End a service, of a packet or under sharing in a queue. Return the chain of packets that leave."""
    packets, is_shared = traffic.packets, model.discipline == SHARING
    queue = traffic.queues[subject if is_shared else as_int(model.stage_queue[packets[subject].stage])]
    if is_shared and queue.due != now:
        return NONE
    state.events += 1
    _catch_up(model, queue, now)
    queue.length -= 1
    if is_shared:
        leaving = queue.head
        queue.head = meld(packets, packets[leaving].next, packets[leaving].other)
        packets[leaving].next = NONE
        _reschedule(traffic, state, now, subject)
        return leaving
    if model.discipline == MERGING:
        packets[subject].next, queue.head, queue.length = queue.head, NONE, 0
    elif queue.head != NONE:
        waiting = queue.head
        queue.head, packets[waiting].next = packets[waiting].next, NONE
        schedule(traffic.calendar, state, now + _work(model, traffic, waiting) / queue.rate, waiting)
    return subject


@step
def _reschedule(traffic: Traffic, state: Any, now: float, index: int) -> None:
    queue = traffic.queues[index]
    queue.due = -1.0
    if queue.length:
        queue.due = now + max(traffic.packets[queue.head].finish - queue.served, 0.0) * queue.length / queue.rate
        schedule(traffic.calendar, state, queue.due, index)
