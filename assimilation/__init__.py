"""The tank, its water models and the estimators that fit them to observations."""
