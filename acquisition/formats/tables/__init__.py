"""Tables of numbers over time, as people, loggers and spreadsheets save them."""
