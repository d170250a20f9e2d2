import pytest

from tests.cluster.servers import nodes


@pytest.fixture
def node(tmp_path, monkeypatch):
    """One server, for members in this process, which hurry."""
    for name, seconds in {
        "_presence.BEAT_S": 0.1,
        "publisher._outlet._HANDOVER_S": 0.05,
        "publisher._publisher._SHARE_EVERY_S": 0.05,
        "publisher._publisher._LAYOUT_EVERY_S": 0.2,
        "ward._forwarder._IDLE_S": 0.05,
        "ward._forwarder._MEASURE_EVERY_S": 0.2,
        "ward._testator._EVERY_S": 0.05,
    }.items():
        monkeypatch.setattr(f"gateway.cluster.{name}", seconds)
    with nodes(tmp_path / "nats", 1) as (one,):
        yield one
