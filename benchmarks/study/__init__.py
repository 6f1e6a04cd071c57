"""The simulation study of docs/study.md. Run `python -m benchmarks.study --help`."""
