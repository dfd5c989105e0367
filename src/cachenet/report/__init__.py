"""Summaries, figures and the report page."""
