"""Find the modules of validation/ or benchmarks/ by parts of their paths."""


def modules_under(folder, listing):
    """The paths, without suffix, of the modules that define `listing`."""
    files = (
        path for path in folder.glob("*/**/*.py") if f"\n{listing} =" in path.read_text("utf-8")
    )
    return sorted(path.relative_to(folder).with_suffix("").as_posix() for path in files)


def chosen(parser, names, parts):
    matches = {part: [name for name in names if f"/{part}/" in f"/{name}/"] for part in parts}
    for part, found in matches.items():
        if not found:
            parser.error(f"{part} is not part of any of: {', '.join(names)}")
    return [name for found in matches.values() for name in found] or names
