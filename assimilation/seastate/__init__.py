"""The wave figures of a record of estimates: heights, periods, reflection, direction and modes."""
