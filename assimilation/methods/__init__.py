"""Estimators: each turns observations into estimates."""
