"""From a scenario and an objective to a plan with a bound."""
