"""The setup file, the pipeline, results, the command line and the window."""
