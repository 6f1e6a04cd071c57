"""The rows: response, weights, missing values, folds, and the one place where ids are matched."""
