"""`make bench`: the README's figures, in about ten minutes. With `--all`, every module runs."""

import subprocess
import sys

HEADLINES = ["headlines", "sweep"]
MODULES = """
    speed stopping start_up plugin_rule llllgg scaling large sweep published first_price single_item
    other_rules revenue mixed proof supplied coverage tables dependence formats random_domains
    robustness designing searches
""".split()  # noqa: SIM905


def main():
    failed = []
    for module in MODULES if "--all" in sys.argv else HEADLINES:
        print(f"## {module}\n", flush=True)
        if subprocess.run([sys.executable, "-m", f"benchmarks.{module}"]).returncode:
            failed.append(module)
    return f"failed: {', '.join(failed)}" if failed else 0


if __name__ == "__main__":
    sys.exit(main())
