"""Arithmetic on arrays of several sizes, with a temporary for each step."""
import importlib

numpy = importlib.import_module("numpy")
total = 0.0
for length in (20_000, 90_000, 400_000):
    values = numpy.linspace(0.0, 1.0, length)
    for step in range(60_000_000 // length):
        total += float(((values * step + 1.0) / (values + 2.0) - values).sum())
print(round(total))
