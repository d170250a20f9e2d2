"""Loads mappings/, with a site's changes on top."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from gateway.config._checking import FORMAT_VERSION, Table, Text, Version, checked, choices
from gateway.config._text import merged, read_toml, shipped_folder, toml_files
from gateway.mappers._codes import Code, Codes, System, Terms
from gateway.model._errors import UserError

_OPEN_TABLES = ("units", "sites")  # a site may add keys to these
_Names = dict[str, Annotated[list[str], Field(min_length=1)]]
_CodeText = Annotated[Text, BeforeValidator(lambda code: str(code) if type(code) is int else code)]


class _CodeEntry(Table):
    code: _CodeText | None = None  # this and the text default to the entry's name
    text: str | None = None
    source: str = ""


class _SystemFile(Table):
    version: Version = FORMAT_VERSION
    hl7: Text
    uri: Text
    codes: dict[str, _CodeEntry]


class _TermsFile(Table):
    version: Version = FORMAT_VERSION
    metrics: _Names
    facts: _Names
    alarms: _Names
    structure: _Names
    units: _Names
    sites: _Names
    sides: _Names
    oximeter_status: _Names
    nibp_status: _Names


class _TopicsFile(Table):
    version: Version = FORMAT_VERSION
    topics: dict[str, Annotated[str, Field(pattern=r"^[^+#$\x00-\x1f]+$")]]


def load_codes(site_folder: Path | None = None) -> Codes:
    shipped_paths, site_paths = toml_files(shipped_folder("mappings")), toml_files(site_folder)
    paths = shipped_paths | site_paths
    shipped = {name: read_toml(path) for name, path in shipped_paths.items()}
    files = merged(shipped, {name: read_toml(path) for name, path in site_paths.items()})

    topics = checked(_TopicsFile, files.pop("mqtt"), paths["mqtt"]).topics
    _refuse_new_keys(topics, shipped["mqtt"]["topics"], f"{paths['mqtt']}: topics")
    names = checked(_TermsFile, files.pop("terms"), paths["terms"]).model_dump(exclude={"version"})
    systems = {name: _system_codes(data, paths[name]) for name, data in files.items()}
    codes: dict[str, Code] = {}
    for name, system in systems.items():
        for twice in codes.keys() & system.keys():
            raise UserError(f"{paths[name]}: codes.{twice}: another file has this name already")
        codes |= system

    terms: dict[str, Terms] = {}
    for table, entries in names.items():
        where = f"{paths['terms']}: {table}"
        if table not in _OPEN_TABLES:
            _refuse_new_keys(entries, shipped["terms"][table], where)
        terms[table] = _resolve(entries, codes, where)
    _keep_spo2_codes_apart(terms["metrics"], shipped, paths["terms"])
    local = tuple(systems["local"].values())
    return Codes(**terms, local_system=local[0].system, local_codes=local, topics=topics)


def _system_codes(data: dict[str, Any], path: Path) -> dict[str, Code]:
    file = checked(_SystemFile, data, path)
    system = System(file.hl7, file.uri)
    return {
        name: Code(entry.code or name, name if entry.text is None else entry.text, system)
        for name, entry in file.codes.items()
    }


def _refuse_new_keys(entries: dict[str, Any], shipped: dict[str, Any], where: str) -> None:
    for key in entries.keys() - shipped.keys():
        raise UserError(f"{where}.{key}: unknown key; {choices(key, shipped)}")


def _resolve(entries: dict[str, list[str]], codes: dict[str, Code], where: str) -> Terms:
    for key, names in entries.items():
        for name in set(names) - codes.keys():
            raise UserError(f'{where}.{key}: no code table has "{name}" under [codes]')
    return {key: tuple(codes[name] for name in names) for key, names in entries.items()}


def _keep_spo2_codes_apart(metrics: Terms, shipped: dict[str, Any], path: Path) -> None:
    """A normal rSO2 of 65 % would be charted as severe hypoxaemia."""
    standard = shipped["mdc"]["codes"] | shipped["loinc"]["codes"]
    arterial = {str(standard[name]["code"]) for name in shipped["terms"]["metrics"]["spo2"]}
    arterial |= {code.code for code in metrics["spo2"]}
    for code in metrics["rso2"] + metrics["derived_rso2"]:
        if code.code in arterial:
            raise UserError(
                f"{path}: metrics.rso2: {code.code} is an SpO2 code, which rSO2 never takes"
            )
