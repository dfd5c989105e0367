import pytest
from simulation.networks import line, tangle

import cachenet
from cachenet import InputError


class Recent:
    def __init__(self, cache, refresh=True):
        self.cache, self.order, self.refresh = cache, [], refresh

    def on_hit(self, message):
        if self.refresh:
            self.order.remove(message.item)
            self.order.append(message.item)

    def on_response(self, message):
        while self.cache.free < message.size:
            self.cache.remove(self.order.pop(0))
        self.cache.add(message.item)
        self.order.append(message.item)


@pytest.mark.parametrize("replication", ["everywhere", "down", "edge"])
@pytest.mark.parametrize(("refresh", "rule"), [(True, "lru"), (False, "fifo")])
def test_a_python_class_matches_the_compiled_rule(refresh, rule, replication):
    scenario = tangle(1, sized=True)
    own = cachenet.simulate(scenario, Recent, refresh=refresh, replication=replication, time=100)
    compiled = cachenet.simulate(scenario, rule, replication=replication, time=100)
    assert (own.policy, own.options) == ("Recent", {"replication": replication, "refresh": refresh})
    assert (own.cache_hits, own.trajectory) == (compiled.cache_hits, compiled.trajectory)


def test_messages_tell_the_cost_to_the_next_copy():
    heard = set()

    class Listener(Recent):
        def on_hit(self, message):
            heard.add(("hit", self.cache.node, *message[1:]))

        def on_response(self, message):
            heard.add(("response", self.cache.node, *message[1:]))
            super().on_response(message)

    cachenet.simulate(line([2, 0, 2], {"a": 2}, [("n0", "a", 1)], cost=5), Listener, time=50)
    assert heard == {("response", "n2", "a", 2, 10, 1), ("response", "n0", "a", 2, 30, 3), ("hit", "n0", "a", 2, 20, 2)}


@pytest.mark.parametrize(
    ("action", "complaint"),
    [
        (lambda cache, message: cache.add(message.item), "only 0 is free"),
        (lambda cache, message: cache.add("c"), "not the item passing by"),
        (lambda cache, message: cache.remove(message.item), "does not hold"),
    ],
)
def test_a_policy_cannot_cheat(action, complaint):
    class Cheat(Recent):
        def on_hit(self, message):
            pass

        def on_response(self, message):
            action(self.cache, message)

    with pytest.raises(InputError, match=complaint):
        cachenet.simulate(line([1], dict.fromkeys("abc", 1), [("n0", "a", 1), ("n0", "b", 1)]), Cheat, time=50)


def test_a_class_that_breaks_the_protocol_is_refused():
    with pytest.raises(InputError, match="no method on_response"):
        cachenet.simulate(tangle(0), dict)
    with pytest.raises(InputError, match="colour"):
        cachenet.simulate(tangle(0), Recent, colour="red")
