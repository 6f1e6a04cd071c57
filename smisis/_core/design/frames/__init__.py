"""The user's table: its columns by name, and what each one holds."""
