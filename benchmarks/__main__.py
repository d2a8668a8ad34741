"""`make bench`: every table of docs/benchmarks.md, each module in a process of its own."""

import subprocess
import sys

MODULES = """
    speed stopping start_up plugin_rule llllgg scaling sweep published first_price single_item
    other_rules revenue mixed proof supplied coverage tables dependence formats random_domains
    robustness
""".split()  # noqa: SIM905


def main():
    failed = []
    for module in MODULES:
        print(f"## {module}\n", flush=True)
        if subprocess.run([sys.executable, "-m", f"benchmarks.{module}"]).returncode:
            failed.append(module)
    return f"failed: {', '.join(failed)}" if failed else 0


if __name__ == "__main__":
    sys.exit(main())
