"""What a model is: its schema, structure, parameters, priors and posterior."""
