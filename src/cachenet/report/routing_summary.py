"""What the summary of a routing plan adds."""

from cachenet.model.plan import Plan


def routing_lines(plan: Plan) -> list[str]:
    return []
