"""`CFA`: its options as constraints, the checks that they identify a model, and the estimator."""
