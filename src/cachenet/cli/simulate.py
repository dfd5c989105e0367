from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from cachenet.cli import options as shared
from cachenet.cli.flags import given, with_flags
from cachenet.cli.objective_flags import ObjectiveName
from cachenet.cli.policies import EVICTION, Choice, policy_help, read_policies
from cachenet.cli.terminal import show, working
from cachenet.errors import InfeasibleError, InputError, check_choice, note
from cachenet.io.plans import load_plan
from cachenet.io.runs import save_runs
from cachenet.io.scenarios import load_scenario
from cachenet.io.traces import load_trace
from cachenet.model.chunks import split_into_chunks
from cachenet.model.plan import Plan
from cachenet.model.scenario import Scenario
from cachenet.objectives.catalog import OBJECTIVES, described, with_flags_on, with_queue
from cachenet.operations.references import best_static, che_estimates
from cachenet.report.text.runs import run_summary
from cachenet.simulation.eviction.catalog import STRONGEST
from cachenet.simulation.policies.catalog import POLICIES, option_names
from cachenet.simulation.policies.planned import Planned
from cachenet.simulation.run import Run
from cachenet.simulation.simulate import simulate, usual_objective

USUAL_POLICIES = ("lru", "greedy", "pga", *STRONGEST)
POLICY_HELP = policy_help(["plan"], "lru, greedy, pga and the strongest eviction rules, or the plan alone")
SETTINGS = {"": simulate}


@with_flags(SETTINGS | EVICTION | OBJECTIVES)
def command(
    scenario: shared.ScenarioFolder,
    policy: Annotated[list[str] | None, Option(help=POLICY_HELP)] = None,
    plans: Annotated[list[Path] | None, Option("--plan", help="A saved plan, to run as the policy named plan.")] = None,
    trace: Annotated[Path | None, Option(help="Replay a table of time, node, item and optional size.")] = None,
    service_rates: Annotated[
        str | None, Option(help="[counting queues] equal or planned. Default: planned for the plan, else equal.")
    ] = None,
    best: Annotated[
        bool | None, Option("--best/--no-best", help="Solve for the best static plan too. Default: when comparing.")
    ] = None,
    seed: shared.Seed = 0,
    out: Annotated[Path | None, Option(help="Save the runs here, as JSON.")] = None,
    any_scenario: shared.AnyScenario = False,
    objective: ObjectiveName = None,
    **flags: Any,
) -> None:
    if plans and len(plans) > 1:
        raise InputError("give --plan once; runs with the same --seed and --time meet the same requests")
    plan = plans[0] if plans else None
    shared.check_out(out, scenario, plan, trace)
    if out is not None and out.suffix.lower() in (".csv", ".parquet", ".py"):
        raise InputError(f"{out}: runs are saved as JSON; try --out runs.json")
    choices = _choices(policy or [], given(flags, EVICTION), plan is not None, trace is not None)
    if service_rates is not None:
        check_choice("--service-rates", service_rates, ("equal", "planned"))
        if service_rates == "planned" and plan is None:
            raise InputError("--service-rates planned needs the plan that has them; add --plan")
    with working("Reading the scenario") as progress:
        network = load_scenario(scenario, require_demand=trace is None)
        saved = None if plan is None else load_plan(plan, network, any_scenario=any_scenario)
        if saved is not None and saved.scenario.chunk_size is not None:
            network = split_into_chunks(network, saved.scenario.chunk_size)  # the same requests for all
        settings: dict[str, Any] = given(flags, SETTINGS) | {"seed": seed}
        settings["objective"] = _objective(objective, given(flags, OBJECTIVES), saved, bool(flags["queues"]))
        settings["trace"] = None if trace is None else load_trace(trace, network)
        play = partial(simulate, network, service_rates=saved if service_rates == "planned" else service_rates)
        runs = []
        for choice in choices:
            chosen = saved if saved is not None and choice.policy == "plan" else choice.policy
            runs.append(play(chosen, progress=_reporter(progress, choice.name), **settings, **choice.options))
        if out is not None:
            save_runs(runs, out)
        static = _best(network, runs[0], settings, progress) if (len(runs) > 1 if best is None else best) else None
        text = run_summary(runs, static, che_estimates(network, runs, settings))
    show(text + (f"\n\nSaved {out}." if out else ""))


def _reporter(progress: Callable[[str], None], name: str) -> Callable[[float], None]:
    return lambda share: progress(f"Simulating {name}: {share:.0%}")


def _choices(texts: Sequence[str], flags: dict[str, Any], has_plan: bool, has_trace: bool) -> list[Choice]:
    if has_plan and not any(text.partition(":")[0].strip() == "plan" for text in texts):
        texts = ["plan", *texts]
    choices = read_policies(texts or USUAL_POLICIES, flags, {"plan": option_names(Planned)})
    for policy, _ in choices:
        if policy == "plan" and not has_plan:
            raise InputError("--policy plan needs a plan; add --plan FILE")
        if not has_trace and getattr(POLICIES.get(str(policy)), "is_clairvoyant", False):
            raise InputError(f"--policy {policy} needs to know the future; give it a trace with --trace FILE")
    return choices


def _objective(name: str | None, parameters: dict[str, Any], plan: Plan | None, queues: bool) -> Any:
    """The plan's objective where it suits the run, with the flags on top."""
    usual = usual_objective(plan, queues or bool(name and described({"name": name}).queueing))
    if name is None and described({"name": with_queue(parameters.get("queue"))}).sets_rates:
        name = with_queue(parameters["queue"])  # a kind of queue that only it has says which objective is meant
        usual = usual_objective(plan, True)
    return with_flags_on(usual, name, parameters)


def _best(
    scenario: Scenario, run: Run, settings: dict[str, Any], progress: Callable[[str], None]
) -> tuple[Plan, Run] | None:
    progress("Solving for the best static plan")
    try:
        return best_static(scenario, run, settings | {"progress": _reporter(progress, "the best static plan")})
    except (InputError, InfeasibleError) as error:
        note(f"there is no best static plan to compare with: {error}")
        return None
