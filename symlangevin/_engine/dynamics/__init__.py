"""The processes whose paths the levels average along."""
