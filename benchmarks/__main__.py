"""Run every benchmark, or those whose names hold one of the words given, each in a process of its own."""

import pkgutil
import subprocess
import sys
from pathlib import Path

folder = Path(__file__).parent
names = [
    module.name
    for module in pkgutil.iter_modules([str(folder)])
    if module.name not in ("__main__", "measure", "record", "spirals")
]
chosen = [name for name in names if not sys.argv[1:] or any(word in name for word in sys.argv[1:])]
if not chosen:
    sys.exit(f"No such benchmark. Choose from {', '.join(names)}.")
failed = False
for name in chosen:
    print(f"\n{name}", flush=True)
    failed |= (
        subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], cwd=folder.parent, check=False).returncode != 0
    )
sys.exit(failed)
