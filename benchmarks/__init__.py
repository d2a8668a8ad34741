"""Speed and accuracy figures. Run one as `python -m benchmarks.NAME`."""
