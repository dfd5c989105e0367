"""Policies that learn what to hold from the messages that pass each cache."""
