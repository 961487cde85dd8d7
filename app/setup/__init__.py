"""The setup file: one TOML text that serves the window, the command line and batches."""

from app.setup.sections import Probe
from app.setup.setup import Setup, load_setup, parse_setup

__all__ = ["Probe", "Setup", "load_setup", "parse_setup"]
