"""Water models: each advances a `State` in time."""
