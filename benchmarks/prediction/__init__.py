"""Prediction beside glmnet: the tables of docs/prediction.md."""
