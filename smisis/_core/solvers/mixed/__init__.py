"""The algebra of a mixed model, eta = X b + u with u ~ N(0, S) and S = sum_k theta_k K_k.

With W the rows' weights, or the loss's curvatures, the working response has the covariance V = W^-1 + S, in
units of the dispersion. Its inverse M is the *precision*. Vectors are (vectors, rows) throughout.

- `precision`, `factored` and `iterative`: products with M, by the method that suits the K_k.
- `reml` and `variational`: the variance components theta, for least squares and for other losses.
- `span`: products with an operator, remembered.
"""
