"""What a gateway of a cluster and a publisher may each have in their files."""

from collections.abc import Iterator

from gateway.config._schema import SiteFile

# A ward's gateway decides what is sent, and the publisher how.
_GATEWAYS_KEYS = ("every", "questionable", "unassigned", "waveforms", "alarms", "sets", "derived")


def role_conflicts(file: SiteFile) -> Iterator[str]:
    if file.cluster and "name" not in file.gateway.model_fields_set:
        yield "gateway.name: required in a cluster, where each member needs its own"
    if file.cluster and file.cluster.role == "publisher":
        yield from _publishers_conflicts(file)
        return
    if not file.device:
        yield "device: at least one [[device]] is required"
    for number, table in enumerate(file.destination, 1):
        if table.is_forwarded and not file.cluster:
            yield f'destination[{number}].url: "cluster" needs a [cluster] table'


def _publishers_conflicts(file: SiteFile) -> Iterator[str]:
    for key in sorted(file.model_fields_set & {"device", "web", "storage"}):
        yield f"{key}: a publisher has none; it belongs in a ward's file"
    if not (file.destination or file.adt):
        yield "destination: a publisher needs one, or [adt]"
    for number, table in enumerate(file.destination, 1):
        if table.is_forwarded:
            yield f"destination[{number}].url: a publisher needs the receiver's own address"
        usual = table.model_validate(table.model_dump(include={"name", "format", "url"}))
        for key in _GATEWAYS_KEYS:
            if getattr(table, key) != getattr(usual, key):
                yield f"destination[{number}].{key}: each ward decides that; move it to their files"
