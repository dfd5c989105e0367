"""The methods of the routing objective."""

from collections.abc import Callable

from cachenet.solvers.problem import Solution

ROUTING_METHODS: dict[str, Callable[..., Solution]] = {}
