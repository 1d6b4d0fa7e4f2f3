"""Control variates."""
