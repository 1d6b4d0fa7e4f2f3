"""From a target to the settings of a run."""
