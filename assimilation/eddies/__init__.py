"""The slow flow that tracers show and height does not."""
