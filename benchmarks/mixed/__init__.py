"""The figures of docs/related-samples.md."""
