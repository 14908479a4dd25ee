"""Each benchmark runs beside its peer or baseline and reports a ratio: `python -m benchmarks [NAME]...`."""
