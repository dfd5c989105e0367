"""Ways to make a scenario: from logs, or from a seed."""
