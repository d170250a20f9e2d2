"""The profiles in the folders that other packages name by entry point."""

from pathlib import Path

from gateway.config._text import toml_files
from gateway.model._errors import UserError
from gateway.protocols._registry import (
    PROFILE_GROUP,
    PROTOCOL_GROUP,
    PluginError,
    is_built_in,
    load_plugin,
    package_of,
    plugins,
)


class PluggedProfiles:
    def __init__(self, shipped: dict[str, Path]) -> None:
        self.faults: list[str] = []
        usurpers = set()  # their profiles would get our decoder in place of their own
        for entry in plugins(PROTOCOL_GROUP):
            if is_built_in(entry.name):
                usurpers.add(package_of(entry))
                self.faults.append(
                    f'{package_of(entry)} gives its protocol the built-in name "{entry.name}"'
                )
        offers: dict[str, set[Path]] = {}
        for entry in plugins(PROFILE_GROUP):
            try:
                if package_of(entry) not in usurpers:
                    for name, path in _profiles_in(load_plugin(entry), package_of(entry)).items():
                        offers.setdefault(name, set()).add(path)
            except (PluginError, UserError) as error:
                self.faults.append(str(error))
        self.files: dict[str, Path] = {}
        for name, paths in offers.items():
            if name in shipped or len(paths) > 1:
                rival = "a shipped profile" if name in shipped else "another package's profile"
                self.faults += [f"{path}: has the name of {rival}" for path in sorted(paths)]
            else:
                self.files[name] = paths.pop()


def _profiles_in(package: object, owner: str) -> dict[str, Path]:
    folders = [Path(folder) for folder in getattr(package, "__path__", ())]
    if not (files := {name: path for each in folders for name, path in toml_files(each).items()}):
        raise PluginError(f"{owner}: {PROFILE_GROUP} must name a package that holds .toml files")
    return files
