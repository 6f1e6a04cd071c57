"""What each constant of smisis/_constants.py earns."""
