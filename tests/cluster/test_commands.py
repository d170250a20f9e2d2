"""The [cluster] table, and `vitalgate cluster`."""

import asyncio
import json

import pytest

from gateway.cli._main import main
from gateway.config._cluster import ClusterTable
from tests.cluster.members import FORWARDED, publishing, receiver
from tests.support.needs import ROOT
from tests.support.receivers import HOST, hl7_listener
from tests.support.running import DEVICE, toml

WARD = toml([DEVICE | {"link": f"tcp://{HOST}:4001"}], [FORWARDED])
EHR = receiver(f"mllp://{HOST}:2575")
JOINING = f'[cluster]\nservers = ["nats://{HOST}:4222"]\n'
PUBLISHING = JOINING + 'role = "publisher"\n'


def check(tmp_path, text):
    (tmp_path / "site.toml").write_text(text)
    return main(["run", "--check", str(tmp_path / "site.toml")])


@pytest.mark.parametrize("text", [WARD + JOINING, toml([], [EHR]) + PUBLISHING])
def test_a_good_file_passes(tmp_path, text):
    assert check(tmp_path, text) == 0


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (WARD, "needs a [cluster] table"),
        (WARD.replace('"cluster"', '"Cluster"') + JOINING, 'write "cluster"'),
        (WARD.replace('name = "icu"', "") + JOINING, "gateway.name: required"),
        (WARD + JOINING + "partitions = 4", 'partitions applies only to role = "publisher"'),
        (WARD + JOINING + 'tls = { ca = "ca.pem" }', "start them with tls://"),
        (WARD + JOINING.replace('"]', '", "tls://b:4222"]'), "all start with tls://"),
        (WARD + JOINING.replace("nats://", "http://"), "nats://"),
        (WARD + PUBLISHING, "device: a publisher has none"),
        (toml([], []) + PUBLISHING, "a publisher needs one"),
        (toml([], [FORWARDED]) + PUBLISHING, "the receiver's own address"),
        (toml([], [EHR | {"every": "5s"}]) + PUBLISHING, "every: each ward decides"),
    ],
)
def test_a_mistake_is_named(tmp_path, capsys, text, words):
    assert check(tmp_path, text) == 2
    assert words in capsys.readouterr().err


def test_a_password_in_an_address_is_refused_and_not_repeated(tmp_path, capsys):
    assert check(tmp_path, WARD + JOINING.replace("//", "//ward:sesame@")) == 2
    assert "sesame" not in capsys.readouterr().err


@pytest.mark.parametrize(("scheme", "is_warned"), [("nats", True), ("tls", False)])
def test_plain_text_over_the_network_draws_a_warning(scheme, is_warned):
    assert bool(ClusterTable(servers=[f"{scheme}://nats.example:4222"]).warnings) == is_warned


def test_every_key_is_documented():
    page = (ROOT / "docs/cluster.md").read_text()
    assert [key for key in ClusterTable.model_fields if f"`{key}`" not in page] == []


async def test_the_command_shows_the_members_and_fails_when_one_is_missing(tmp_path, node, capsys):
    config = tmp_path / "site.toml"
    config.write_text(f'{WARD}[cluster]\nservers = ["{node.url}"]\n')

    async def ask(*flags):
        status = await asyncio.to_thread(main, ["cluster", str(config), *flags])
        return status, "".join(capsys.readouterr())

    status, text = await ask()
    assert status == 2 and "start a publisher" in text
    async with hl7_listener() as (url, _), publishing(tmp_path, node, [receiver(url)]):
        status, text = await ask()
        assert status == 0 and "one" in text and "hl7v2" in text
    status, text = await ask("--json")
    assert (status, json.loads(text)["publishers"]) == (1, [])
