"""The estimators, one module or package each. None imports another."""
