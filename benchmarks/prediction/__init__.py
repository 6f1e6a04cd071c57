"""Prediction beside glmnet: the figures of docs/prediction.md."""
