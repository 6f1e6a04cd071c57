"""What every layer may use: array types, compilation, threads, progress, optional imports, safe writes."""
