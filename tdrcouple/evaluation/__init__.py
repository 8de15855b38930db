"""The one road to the solver: adapter interface, evaluator, store, workers and surrogate."""
