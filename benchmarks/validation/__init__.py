"""The sources' scenarios, flown again: `python -m benchmarks.validation` writes the tables of docs/validation.md."""
