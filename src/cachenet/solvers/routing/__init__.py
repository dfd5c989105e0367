"""Placement and routing together, within link capacities."""
