"""Between the public classes and the engine: options, plans, progress and labels."""
