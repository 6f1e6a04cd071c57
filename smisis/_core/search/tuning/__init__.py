"""The tuners, which turn the rounds' findings into the final model. Each value of `tune=` is one class."""
