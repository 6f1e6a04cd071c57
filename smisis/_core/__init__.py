"""The eight packages behind the public names. Each imports only from those before it."""
