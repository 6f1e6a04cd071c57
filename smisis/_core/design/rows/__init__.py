"""Settle which rows a fit uses, and read everything that has a value for each of them.

- `dataset` brings the rest together, and `parts` has the plain arrays that come of it.
- `responses` reads the response, in one of the forms of `forms` and `survival`.
- `row_options` reads offsets, weights, strata and groups.
- `matching` joins the data with `columns=` by sample id.
- `missing` drops incomplete rows, `transform` takes logs or ranks, and `copies` looks for target leakage.
"""
