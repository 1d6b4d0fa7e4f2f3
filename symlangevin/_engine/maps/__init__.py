"""Changes of variables, read off the formula, under which a target is near a standard normal."""
