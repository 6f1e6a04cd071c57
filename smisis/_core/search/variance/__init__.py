"""How the variance of a term's statistic is measured, and whether the data contradict the family."""
