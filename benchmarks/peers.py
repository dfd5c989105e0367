"""The default solver against HiGHS on the linear relaxation, in one process."""

import time

from harness import settings

import cachenet
from cachenet.solvers.core.control import Control
from cachenet.solvers.core.exact import placement_program
from cachenet.solvers.core.problem import Problem

SOLVERS = {"choose": "its default", "ipm": "interior point"}
PATIENCE = 90  # seconds


def measure():
    times = []
    for _ in range(4):  # the first run loads or compiles the kernels
        scenario = cachenet.generate("watts-strogatz", **settings(100_000))
        started = time.perf_counter()
        plan = cachenet.solve(scenario)
        times.append(time.perf_counter() - started)
    ours = sorted(times[1:])[1]

    problem = Problem(cachenet.Cost().bind(scenario))
    work = f"`cost`, 100,000 rows ({len(scenario.hops):,} hops), gap {plan.gap:.3%}"
    for solver, name in SOLVERS.items():
        program, _, miss = placement_program(problem, Control(time_limit=PATIENCE), problem.costs.price, whole=False)
        program.set(solver=solver, run_crossover="off")
        started = time.perf_counter()
        values = program.solve()
        theirs = time.perf_counter() - started
        if program.is_optimal:
            assert plan.bound <= values[miss] @ problem.costs.price <= plan.value
            measured = f"{theirs / ours:.0f} times: {ours:.2f} s against {theirs:.0f} s"
        else:
            measured = f"over {theirs / ours:.0f} times: {ours:.2f} s; HiGHS was stopped after {theirs:.0f} s"
        yield f"{work}, against HiGHS ({name}) on the linear program", "100 times faster", measured
