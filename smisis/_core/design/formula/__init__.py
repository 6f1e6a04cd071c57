"""Parse a model formula, and turn its terms into the columns of a design matrix.

The formula language is patsy's, with R's dot for "all other columns". The modules run in this order:

- `syntax` splits the text into operators and variables.
- `algebra` expands the operators into a list of terms, and `dot` does so for a dot over many columns.
- `scope` looks up the names in a Python expression, and `expressions` evaluates it.
- `factors` reads each variable as numbers or as levels.
- `coding` applies the contrasts, and multiplies the variables of a term into its columns.
"""
