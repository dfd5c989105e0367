"""Replays of demand against plans and policies."""
