"""Scenarios, hop tables and plans: the data and its checks."""
