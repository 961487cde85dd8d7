"""Estimators that fit a whole window of observations at once."""
