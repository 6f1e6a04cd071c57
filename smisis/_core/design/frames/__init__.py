"""Give access to the user's data by column name, whatever library holds it.

- `frames` converts other libraries' tables to pandas, and reads a frame's numbers without copying them.
- `cells` infers what a column holds, and converts it to numbers or levels.
- `table` puts a frame and a column source with the same rows behind one set of names.
"""
