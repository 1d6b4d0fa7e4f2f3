"""Where and when work runs. Nothing here may change a result."""
