"""The default solver against HiGHS on the linear relaxation, in one process."""

import time

from harness import settings

import cachenet
from cachenet.solvers.control import Control
from cachenet.solvers.exact import placement_program
from cachenet.solvers.problem import Problem


def measure():
    times = []
    for _ in range(4):  # the first run loads or compiles the kernels
        scenario = cachenet.generate("watts-strogatz", **settings(100_000))
        started = time.perf_counter()
        plan = cachenet.solve(scenario)
        times.append(time.perf_counter() - started)
    ours = sorted(times[1:])[1]

    problem = Problem(cachenet.Cost().bind(scenario))
    program, _, miss = placement_program(problem, Control(), problem.costs.price, whole=False)
    started = time.perf_counter()
    optimum = program.solve()[miss] @ problem.costs.price
    theirs = time.perf_counter() - started
    assert program.is_optimal and plan.bound <= optimum <= plan.value
    yield (
        f"`cost`, 100,000 rows ({len(scenario.hops):,} hops), against HiGHS on the linear program",
        "100 times faster, gap 0.1%",
        f"{theirs / ours:.0f} times: {ours:.2f} s against {theirs:.1f} s, gap {plan.gap:.3%}",
    )
