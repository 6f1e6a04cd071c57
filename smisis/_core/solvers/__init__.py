"""Newton's method for many small fits or one constrained fit, and the penalized path. Arrays in and out."""
