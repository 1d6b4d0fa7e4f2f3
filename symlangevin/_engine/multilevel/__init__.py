"""The multilevel estimator, the schedules that feed it, and the paper's baselines."""
