"""Builds records, takes them through JSON, indexes them, and parses Python source."""
import argparse
import ast
import inspect
import json

total = 0
for batch in range(4):
    records = [
        {"id": n, "name": f"item {n * 7919 % 10007}", "tags": [str(n % k) for k in (3, 5, 7)],
         "size": {"w": n / 3, "h": n % 97}}
        for n in range(30000)
    ]
    index: dict[str, list[int]] = {}
    for record in json.loads(json.dumps(records)):
        index.setdefault(record["name"], []).append(record["id"])
    total += len(sorted(index, key=lambda name: name[::-1]))
    total += sum(1 for _ in ast.walk(ast.parse(inspect.getsource(argparse))))
print(total)
