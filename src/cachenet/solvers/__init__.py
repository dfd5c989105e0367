"""The default solver, and the published methods, estimators and roundings."""
