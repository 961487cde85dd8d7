"""The cycles of forecast and analysis that several methods share."""
