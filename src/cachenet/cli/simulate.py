from __future__ import annotations

import importlib.util
import inspect
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from cachenet.cli import options as shared
from cachenet.cli.flags import given, with_flags
from cachenet.cli.objective_flags import ObjectiveName
from cachenet.cli.terminal import show, working
from cachenet.errors import InfeasibleError, InputError, check_choice, near_match, note, quote
from cachenet.objectives.catalog import OBJECTIVES, described, with_flags_on, with_queue

USUAL_POLICIES = ("lru", "greedy", "pga")
SOLVING_SECONDS = 30
POLICY_HELP = (
    "lru, fifo, lfu, random, slru, sieve, greedy, pga, plan, or FILE.py:CLASS for your own. Options follow a colon: "
    "pga:period=5,smoothing=true. Repeatable. Default: lru, greedy and pga, or the plan alone."
)


@with_flags(OBJECTIVES)
def command(
    context: typer.Context,
    scenario: shared.ScenarioFolder,
    policy: Annotated[list[str] | None, Option(help=POLICY_HELP)] = None,
    plans: Annotated[list[Path] | None, Option("--plan", help="A saved plan, to run as the policy named plan.")] = None,
    replication: Annotated[
        str | None, Option(help="Where eviction policies store: everywhere (default), down, probability or edge.")
    ] = None,
    probability: Annotated[float | None, Option(help="Each cache stores with this probability. Default 0.5.")] = None,
    trace: Annotated[Path | None, Option(help="Replay a table of time, node, item and optional size.")] = None,
    time: Annotated[float | None, Option(help="When the run ends. Default: after a million requests or more.")] = None,
    warmup: Annotated[float | None, Option(help="The time not measured. Default: a fifth; of a trace, none.")] = None,
    change_every: Annotated[
        float | None, Option(help="Redraw each rate, from 0 to twice its own, at this interval.")
    ] = None,
    queues: Annotated[bool, Option("--queues", help="Move responses through queues, as packets.")] = False,
    discipline: Annotated[str, Option(help="[queues] fifo, or sharing for processor sharing.")] = "fifo",
    service_rates: Annotated[
        str | None, Option(help="[counting queues] equal or planned. Default: planned for the plan, else equal.")
    ] = None,
    best: Annotated[
        bool | None, Option("--best/--no-best", help="Solve for the best static plan too. Default: when comparing.")
    ] = None,
    samples: Annotated[int, Option(help="About how many points the saved trajectories have.")] = 200,
    seed: shared.Seed = 0,
    out: Annotated[Path | None, Option(help="Save the runs here, as JSON.")] = None,
    any_scenario: shared.AnyScenario = False,
    objective: ObjectiveName = None,
    **flags: Any,
) -> None:
    from cachenet.io.plans import load_plan
    from cachenet.io.runs import save_runs
    from cachenet.io.scenarios import load_scenario
    from cachenet.io.traces import load_trace
    from cachenet.model.chunks import split_into_chunks
    from cachenet.report.text.runs import run_summary
    from cachenet.simulation.simulate import simulate

    if plans and len(plans) > 1:
        raise InputError("give --plan once; runs with the same --seed and --time meet the same requests")
    plan = plans[0] if plans else None
    shared.check_out(out, scenario, plan, trace)
    if out is not None and out.suffix.lower() in (".csv", ".parquet", ".py"):
        raise InputError(f"{out}: runs are saved as JSON; try --out runs.json")
    policies = _policies(policy or [], plan is not None, shared.given(context.params, ("replication", "probability")))
    if service_rates is not None:
        check_choice("--service-rates", service_rates, ("equal", "planned"))
        if service_rates == "planned" and plan is None:
            raise InputError("--service-rates planned needs the plan that has them; add --plan")
    with working("Reading the scenario") as progress:
        network = load_scenario(scenario, require_demand=trace is None)
        saved = None if plan is None else load_plan(plan, network, any_scenario=any_scenario)
        if saved is not None and saved.scenario.chunk_size is not None:
            network = split_into_chunks(network, saved.scenario.chunk_size)  # the same requests for all
        settings = shared.given(context.params, ("time", "warmup", "change_every", "discipline", "samples", "seed"))
        settings["objective"] = _objective(objective, given(flags, OBJECTIVES), saved, queues)
        settings["trace"] = None if trace is None else load_trace(trace, network)
        rates = saved if service_rates == "planned" else service_rates
        runs = [
            simulate(
                network, saved if saved and chosen == "plan" else chosen, queues=queues, service_rates=rates,
                progress=_reporter(progress, getattr(chosen, "__name__", chosen)), **settings, **options,
            )
            for chosen, options in policies
        ]  # fmt: skip
        if out is not None:
            save_runs(runs, out)
        wanted = len(runs) > 1 if best is None else best
        text = run_summary(runs, _best_static(network, settings, progress) if wanted else None)
    show(text + (f"\n\nSaved {out}." if out else ""))


def _reporter(progress: Callable[[str], None], name: str) -> Callable[[float], None]:
    return lambda share: progress(f"Simulating {name}: {share:.0%}")


def _policies(texts: list[str], has_plan: bool, replication: dict[str, Any]) -> list[tuple[Any, dict[str, Any]]]:
    """Each policy with its options, checked before the first of them runs."""
    from cachenet.simulation.policies.catalog import POLICIES, check_options, option_names, split_options
    from cachenet.simulation.simulate import simulate

    policies: list[tuple[Any, dict[str, Any]]] = []
    replicating = False
    for text in texts or (() if has_plan else USUAL_POLICIES):
        own = re.fullmatch(r"(.+?\.py)(?::(.*))?", text)
        name, options = split_options(own[2] or "" if own else text)
        if not own:
            check_choice("--policy", name, [*POLICIES, "plan"])
            check_options(name, ["period", "ttl"] if name == "plan" else option_names(POLICIES[name]), options)
        elif taken := options.keys() & inspect.signature(simulate).parameters:
            raise InputError(f"a policy's option cannot be named {quote(min(taken))}, which is a setting of the run")
        if name == "plan" and not own and not has_plan:
            raise InputError("--policy plan needs a plan; add --plan FILE")
        if own or (name in POLICIES and "replication" in option_names(POLICIES[name])):
            replicating = True
            options = options if options.keys() & {"replication", "probability"} else replication | options
        policies.append((_own_policy(Path(own[1]), name) if own else name, options))
    if replication and not replicating:
        raise InputError(f"--{next(iter(replication))} is for an eviction policy, such as --policy lru")
    return policies if not has_plan or any(name == "plan" for name, _ in policies) else [("plan", {}), *policies]


def _own_policy(path: Path, name: str) -> type:
    """Import the user's module, as Python itself would. Only this flag ever does so: no data file names code."""
    spec = importlib.util.spec_from_file_location(f"cachenet_policy_{path.stem}", path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise InputError(f"{path}: there is no such Python file")
    if not name:
        raise InputError(f"{path}: name the policy's class too, as in --policy {path}:MyPolicy")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except SyntaxError as error:
        raise InputError(f"{error.filename}, line {error.lineno}: not valid Python: {error.msg}") from None
    if not isinstance(kind := getattr(module, name, None), type):
        raise InputError(f"{path}: has no class {quote(name)}{near_match(name, vars(module))}")
    return kind


def _objective(name: str | None, parameters: dict[str, Any], plan: Any, queues: bool) -> Any:
    """The plan's objective where it suits the run, with the flags on top."""
    from cachenet.simulation.simulate import usual_objective

    usual = usual_objective(plan, queues or bool(name and described({"name": name}).queueing))
    if name is None and described({"name": with_queue(parameters.get("queue"))}).sets_rates:
        name = with_queue(parameters["queue"])  # a kind of queue that only it has says which objective is meant
        usual = usual_objective(plan, True)
    return with_flags_on(usual, name, parameters)


def _best_static(scenario: Any, settings: dict[str, Any], progress: Callable[[str], None]) -> tuple[Any, Any] | None:
    """The certified plan for this demand, and its run on the same requests."""
    from cachenet.operations.solve import solve
    from cachenet.simulation.replay import Replay
    from cachenet.simulation.simulate import simulate

    progress("Solving for the best static plan")
    seed, trace = settings["seed"], settings["trace"]
    try:
        known = scenario if trace is None else Replay(scenario, trace, seed).scenario
        plan = solve(known, settings["objective"], time_limit=SOLVING_SECONDS, seed=seed)
        return plan, simulate(known, plan, progress=_reporter(progress, "the best static plan"), **settings)
    except (InputError, InfeasibleError) as error:
        note(f"there is no best static plan to compare with: {error}")
        return None
