"""Selection and inference on data with flaws: the tables of docs/messy-data.md."""
