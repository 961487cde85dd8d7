"""What was measured, and the operators that say what a modelled flow would read."""
