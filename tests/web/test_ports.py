"""`run --check` on listeners that want one port."""

import pytest

from gateway.cli._main import main
from tests.service.rig import configure
from tests.support.web import idle_device


@pytest.mark.parametrize(
    ("web", "adt", "link", "rival"),
    [
        ("8080", "8080", None, "adt.listen"),
        ("localhost:8080", "127.0.0.1:8080", None, "adt.listen"),
        ("8080", "0.0.0.0:8080", None, "adt.listen"),
        ("8080", "2575", "listen://127.0.0.1:8080", "device[1].link"),
        ("8080", "2575", "listen://127.0.0.1:2575", "device[1].link"),
        ("8080", "2575", "tcp://127.0.0.1:8080", None),
        ("8080", "127.0.0.2:8080", None, None),
        ("[::1]:8080", "0.0.0.0:8080", None, None),
    ],
)
def test_each_listener_needs_its_own_port(tmp_path, capsys, web, adt, link, rival):
    device = idle_device(tmp_path)
    device.entry |= {"link": link} if link else {}
    config = configure(tmp_path, [device], (), web={"listen": web}, adt={"listen": adt})
    assert main(["run", "--check", str(config)]) == (2 if rival else 0)
    assert (f"is also that of {rival}" if rival else ": valid:") in capsys.readouterr().err
