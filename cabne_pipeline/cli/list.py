"""cabne list."""

import attrs

from cabne_pipeline.cli.console import JsonOption, print_json, show, table, tell


def list(*, json: JsonOption = False) -> None:
    """List the rules, domains, samplers and searches, plug-ins included."""
    from cabne_pipeline.registry import GROUPS, available

    groups = {group: available(group) for group in GROUPS}
    if json:
        print_json({group: [*map(attrs.asdict, entries)] for group, entries in groups.items()})
        return
    for group, entries in groups.items():
        rows = [(e.name, e.package, "cannot be used" if e.problem else e.summary) for e in entries]
        title = "Rules" if group == "mechanisms" else group.capitalize()
        show(table(title, ["name", "package", "summary"], rows), "")
        for problem in dict.fromkeys(entry.problem for entry in entries if entry.problem):
            tell(f"warning: {problem}")
