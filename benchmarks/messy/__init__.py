"""Selection and inference on data with flaws: the figures of docs/messy-data.md."""
