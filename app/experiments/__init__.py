"""Published experiments, run again with their figures beside the papers'."""
