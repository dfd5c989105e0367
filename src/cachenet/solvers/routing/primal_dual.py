"""The paper's method: Frank-Wolfe steps on the Lagrangian, smoothed by momentum, and dual ascent on link prices."""

from __future__ import annotations

import math
from typing import Annotated

import numpy as np

from cachenet.arrays import Floats, dot
from cachenet.kernels import kernel
from cachenet.parameters import Parameter
from cachenet.solvers.core.control import Control
from cachenet.solvers.core.knapsack import best_shares
from cachenet.solvers.core.problem import Problem, Solution
from cachenet.solvers.options import InnerSteps, Steps, Tolerance
from cachenet.solvers.routing.baselines import made_whole
from cachenet.solvers.routing.history import History
from cachenet.solvers.routing.network import Network, Routed, Routes
from cachenet.solvers.routing.rebalance import best_routes


def solve_primal_dual(
    problem: Problem,
    control: Control,
    *,
    steps: Steps = 1000,
    momentum: Annotated[bool, Parameter("Smooth the steps by momentum.")] = True,
    inner_steps: InnerSteps = 100,
    step_size: Annotated[
        float | None, Parameter("Of the link prices; by default it is found from the first overflow.", above=True)
    ] = None,
    tolerance: Tolerance = 0.001,
    relative: Annotated[bool, Parameter("Take the change in gain as a share of the gain, as the authors do.")] = False,
) -> Solution:
    """Algorithm 1. In iteration t, prices move by `step_size` / sqrt(t) times the links' overflows."""
    network = Network(problem)
    history, link_price = History(network.costs, tolerance, relative=relative), np.zeros(len(network.scale))
    held, shares = problem.kept, np.zeros(len(network.path_row))
    dual_step, stopped = step_size, "step limit"
    for step in range(steps):
        weight = 2 / (step + 2) if momentum else 1.0
        new_held, new_shares = _frank_wolfe(network, link_price, inner_steps, control)
        held, shares = held + weight * (new_held - held), shares + weight * (new_shares - shares)
        plan = network.routed(held, shares)
        overflow = np.where(network.is_limited, plan.flow - network.bandwidth, 0.0)
        lagrangian = network.costs.gain(plan.value) - dot(link_price, overflow)
        history.add(plan, lagrangian=lagrangian)
        control.tell(f"Iteration {step + 1} of {steps}, cost {plan.value:.6g}")
        if history.has_converged or control.halt:
            stopped = control.halt or "converged"
            break
        if step_size is None and plan.excess:
            dual_step = min(dual_step or math.inf, _positive_step(network, plan, overflow))
        link_price = np.maximum(link_price + (dual_step or 0.0) / math.sqrt(step + 1) * overflow, 0.0)
    if network.costs.must_fit:
        held = made_whole(network, held, shares, link_price, control)
        plan, link_price = best_routes(network, held, link_price, control)
    solution = network.solution(plan, link_price, history=history.series, step_size=dual_step)
    solution.stopped = stopped
    return solution


def _positive_step(network: Network, plan: Routed, overflow: Floats) -> float:
    """The paper chooses the step size so that the Lagrangian stays positive. One step of twice this size would not."""
    over = np.maximum(overflow, 0.0)
    return network.costs.gain(plan.value) / (2 * dot(over, over))


def _frank_wolfe(network: Network, link_price: Floats, steps: int, control: Control) -> tuple[Floats, Floats]:
    """Algorithm 2. From empty caches with every path in use, each step caches more and turns dearer paths down."""
    problem, routes = network.problem, network.routes(network.priced(link_price))
    cached, chosen = np.zeros(len(problem.kept)), np.zeros(len(network.path_row))
    reach, slot_worth, path_cost = np.empty(len(problem.caches.room)), np.empty(len(cached)), np.empty(len(chosen))
    for step in range(steps):
        held, shares = problem.kept + cached / steps, 1 - (step - chosen) / steps
        _gradients(routes, held, shares, reach, slot_worth, path_cost)
        cached += best_shares(problem, slot_worth)
        chosen += network.cheapest(path_cost)
        if control.halt:
            break
    return problem.kept + cached / (step + 1), chosen / (step + 1)


@kernel
def _gradients(
    routes: Routes, held: Floats, shares: Floats, reach: Floats, slot_worth: Floats, path_cost: Floats
) -> None:
    """Both parts of the Lagrangian's gradient in one pass, which is nearly all of the method's work."""
    path_start, hop_slot, price = routes.path_start, routes.hop_slot, routes.price
    for slot in range(len(slot_worth)):
        slot_worth[slot] = 0.0
    for path in range(len(shares)):
        begin, end = path_start[path], path_start[path + 1]
        chance, upstream = shares[path], 0.0
        for hop in range(begin, end):
            reach[hop - begin] = chance
            chance *= 1.0 - held[hop_slot[hop]]
        for hop in range(end - 1, begin - 1, -1):
            upstream += price[hop]
            slot_worth[hop_slot[hop]] += reach[hop - begin] * upstream
            upstream *= 1.0 - held[hop_slot[hop]]
        path_cost[path] = upstream
