"""How much a term adds to a model: exact fits, score statistics, and the shortlist that joins the two."""
