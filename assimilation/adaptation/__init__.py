"""What the estimators learn from their innovations: noise levels, depth and drag."""
