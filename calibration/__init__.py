"""Online quantile regression, RollingRC and the baselines' rules, on plain arrays."""
