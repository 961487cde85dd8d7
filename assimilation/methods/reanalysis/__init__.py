"""Estimators that fit a whole window of observations at once. docs/reanalysis.md gives the methods."""
