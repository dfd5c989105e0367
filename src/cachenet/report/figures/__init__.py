"""Figures, on Matplotlib axes."""
