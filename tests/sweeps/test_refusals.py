"""Bad input is refused, with its place and cause, before any cell runs."""

import pytest

TRAP = 'scenarios = ["trap"]\n'
FIGURE = TRAP + '[[figure]]\nname = "f"\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "there are no scenarios"),
        ("scenarios = [", "not valid TOML"),
        ('scenario = ["trap"]', "no key 'scenario' (did you mean 'scenarios'?)"),
        ('scenarios = ["gone"]', "gone: does not exist"),
        ("scenarios = [3]", "scenarios, entry 1: expected a name or a table"),
        ('scenarios = [{ folder = "trap", topology = "geant" }]', "give either folder"),
        ('scenarios = [{ folder = "trap", cach = 1 }]', "did you mean 'cache'"),
        ('scenarios = [{ folder = "trap", cache = [1, -1] }]', "scenario 'trap': cache must be"),
        ('scenarios = [{ folder = "trap", cache = [] }]', "cache is an empty list"),
        ('scenarios = [{ folder = "trap", cache = nan }]', "cache must be text, a finite number"),
        ('scenarios = [{ folder = "trap", cache = 2024-01-01 }]', "cache must be text"),
        ('scenarios = [{ topology = "cycle", itms = 3 }]', "did you mean 'items'"),
        ('scenarios = [{ topology = "cycle", cache = [[1, 2]] }]', "write a range as text"),
        ('scenarios = [{ topology = "cycle", items = { a = 1 } }]', "items must be"),
        ('scenarios = ["trap", "trap"]', "listed twice"),
        (TRAP + 'objectives = ["fare"]', "did you mean 'fair'"),
        (TRAP + 'objectives = [{ name = "fair", alpha = [1, -2] }]', "objective 'fair': alpha must be"),
        (TRAP + 'methods = ["frank-wolfe"]', "does not fit the cost objective"),
        (TRAP + "methods = [{ steps = 3 }]", "methods, entry 1: name must be text"),
        (TRAP + 'methods = ["continuous-greedy:steps=0"]', "method 'continuous-greedy': steps must be"),
        (TRAP + 'methods = [{ name = "default", seed = 1 }]', "no option 'seed'"),
        (TRAP + 'methods = [{ name = "default", time_limit = -1 }]', "time_limit must be"),
        (TRAP + 'methods = [{ name = "default", plan_for = { alpha = 1 } }]', "no parameter 'alpha'"),
        (TRAP + 'policies = ["lur"]', "did you mean 'lru'"),
        (TRAP + 'policies = ["own.py:Policy"]', "there is no Python file"),
        ('scenarios = [{ topology = "cycle", out = "net" }]', "no setting 'out'"),
        ('scenarios = [{ folder = "trap", trace = true }]', "no requests of its own"),
        ('scenarios = [{ folder = "trap", trace = "gone.csv" }]', "there is no trace"),
        (TRAP + 'policies = ["lru:seed=1"]', "a setting of the run"),
        (TRAP + 'policies = ["lru:sede=1"]', "no option 'sede'"),
        (TRAP + 'policies = ["plan:sede=1"]', "no option 'sede'"),
        (TRAP + 'policies = ["pga:period=0"]', "policy 'pga': period must be"),
        (TRAP + 'policies = [{ name = "plan", method = "gredy" }]', "did you mean 'greedy'"),
        (TRAP + 'policies = [{ name = "lru", service_rates = "default" }]', "for the counting objective"),
        (TRAP + 'policies = ["lru"]\nsimulation = { time = 5, warmup = 9 }', "leaves nothing to measure"),
        (TRAP + "simulation = { tim = 5 }", "simulation: there is no key 'tim'"),
        (TRAP + "seeds = 0", "seeds must be"),
        (TRAP + "seeds = [1, 1]", "different seeds"),
        (TRAP + 'seeds = 1000000\nmethods = ["greedy", "random"]', "more than the limit"),
        (TRAP + 'reference = "lru"', "reference cannot be 'lru'"),
        (TRAP + 'policies = ["greedy"]\nmethods = ["greedy"]\nreference = "greedy"', "names 2"),
        (TRAP + 'series = ["course"]', "series cannot be"),
        (TRAP + '[grid]\nname = "g"', "[[grid]]"),
        (TRAP + '[[grid]]\nname = "g"\n[[grid]]\nname = "g"', "another grid has the name"),
        (TRAP + '[[grid]]\nname = "g"\nseed = 1', "grid 'g': there is no key 'seed'"),
        (TRAP + '[quick]\nmethod = ["greedy"]', "did you mean 'methods'"),
        (TRAP + '[[figure]]\nname = "../f"', "name must be"),
        (FIGURE + 'y = "valeu"', "figure 'f': y cannot be 'valeu' (did you mean 'value'?)"),
        (FIGURE + 'x = "scenario.cache"', "x cannot be"),
        (FIGURE + 'y = "history.cost"', "no cell records"),
        (FIGURE + 'y = "relative_value"', "no reference"),
        (FIGURE + 'where = { scenario = "trip" }', "no cell has the scenario 'trip'"),
    ],
)
def test_a_bad_file_is_refused(project, tmp_path, cli, ran, text, message):
    outcome = cli("sweep", project(text), "--out", tmp_path / "out")
    assert outcome.code == 2
    assert "study.toml: " in outcome.err
    assert message in outcome.err
    assert not ran
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["adaptiv"], "did you mean 'adaptive'"),
        (["trap"], "is a folder"),
        (["study.toml", "--out", "table.csv"], "give a folder"),
        (["study.toml", "--out", "study.toml"], "give a folder"),
        (["study.toml", "--format", "xlsx"], "format cannot be"),
        (["study.toml", "--workers", "0"], "workers must be"),
        (["study.toml", "--workers", "2", "--scheduler", "nonsense://"], "give one of the two"),
        (["study.toml", "--scheduler", "nonsense://"], "cannot connect to a Dask scheduler"),
    ],
)
def test_bad_arguments_are_refused(project, tmp_path, monkeypatch, cli, arguments, message):
    project(TRAP)
    monkeypatch.chdir(tmp_path)
    outcome = cli("sweep", *arguments)
    assert (outcome.code, message in outcome.err) == (2, True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["study.toml", "trap"]
