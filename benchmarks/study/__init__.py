"""The simulation and real-data study of docs/study.md. Run `python -m benchmarks.study --help`."""
