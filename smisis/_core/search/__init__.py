"""The paper's algorithm, and the rules that tune it."""
