"""From constants and witnesses to a report."""
