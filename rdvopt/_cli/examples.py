"""The scenarios that come with rdvopt."""

import re
from pathlib import Path

from rdvopt._errors import InputError, suggest

_PACKAGE = Path(__file__).parent.parent
_FOLDER = _PACKAGE / "_examples" if (_PACKAGE / "_examples").is_dir() else _PACKAGE.parent / "examples"  # or a checkout


def descriptions() -> dict[str, str]:
    """By name: the first sentence of each one's opening comment."""
    lines = {path.stem: path.read_text(encoding="utf-8").partition("\n")[0] for path in sorted(_FOLDER.glob("*.toml"))}
    return {name: re.split(r"(?<=[.?]) ", line.lstrip("# "))[0] for name, line in lines.items()}


def write(name: str, folder: Path) -> list[Path]:
    """The scenario, and the files that it names. Nothing else is overwritten."""
    from rdvopt._files.writing import whole_file

    if name not in descriptions():
        raise InputError(f"There is no example {name!r}. {suggest(name, descriptions())}")
    scenario = _FOLDER / f"{name}.toml"
    named = re.findall(r"[\w-]+\.(?:csv|oem|py|tle)", scenario.read_text(encoding="utf-8"))
    contents = {folder / each: (_FOLDER / each).read_bytes() for each in (scenario.name, *named)}
    for path, content in contents.items():
        if path.exists() and not (path.is_file() and path.read_bytes() == content):
            raise InputError(f"{path} exists already. Move it, or name another folder.")
    for path, content in contents.items():
        with whole_file(path) as draft:
            folder.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(content)
    return list(contents)
