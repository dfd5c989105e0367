"""The papers' methods, estimators and roundings."""
