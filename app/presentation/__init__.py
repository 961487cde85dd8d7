"""What there is to show and how it is scaled, for the window and exports alike. No toolkit."""
