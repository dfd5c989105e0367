"""Choosing the caches' sizes together with their contents."""
