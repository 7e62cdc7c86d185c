"""Speed beside the peers (`python -m benchmarks`) and accuracy on real data (`python -m benchmarks.validation`)."""
