"""A fit in words and tables: its summary and its methods paragraph."""
