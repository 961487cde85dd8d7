"""Files, threads, the display and the terminal. Importing these needs only the standard library."""
