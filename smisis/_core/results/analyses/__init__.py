"""The analyses that follow a fit, as users get them."""
