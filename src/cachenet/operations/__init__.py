"""Running caches: re-planning, backtests, sizing and export."""
