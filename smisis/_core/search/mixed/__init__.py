"""Selection under a mixed model. `model.py` is the variance model, and `objective.py` its loss."""
