"""Facts about one function of a few arguments, by interval arithmetic."""
