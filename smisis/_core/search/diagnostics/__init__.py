"""The checks of a finished fit against its data: what they found, and what the user can do about it."""
