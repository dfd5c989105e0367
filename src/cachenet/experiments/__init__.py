"""Generated scenarios, and grids of experiments."""
