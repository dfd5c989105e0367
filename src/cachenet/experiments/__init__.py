"""Grids of experiments, the papers' among them."""
