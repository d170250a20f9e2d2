"""The API against its own OpenAPI file, by schemathesis."""

import asyncio
import os
import sys

from gateway.web import _access
from tests.service.rig import monitor
from tests.support.receivers import hl7_listener, until
from tests.support.running import destination
from tests.support.web import idle_device, new_token, serving

EXAMPLES = os.environ.get("VITALGATE_API_EXAMPLES", "3")
SETTINGS = """
# A real name, so that routes get past their 404.
[parameters]
"path.device" = "bed-1"

# JSON Schema cannot say that `until` follows `from`, or what makes an identifier.
[[operations]]
include-method = "POST"
checks.positive_data_acceptance.expected-statuses = ["200", "401", "404", "409", "422"]

[[operations]]
include-tag = "history"
checks.positive_data_acceptance.expected-statuses = ["200", "404", "422"]
"""


def operations(document):
    return [(path, each) for path, item in document["paths"].items() for each in item.values()]


async def test_the_file_declares_tokens_and_errors_as_they_are(tmp_path):
    async with serving(tmp_path, [idle_device(tmp_path)]) as (_, client):
        document = (await client.get("/openapi.json")).json()
    assert document["components"]["securitySchemes"]["token"]["scheme"] == "bearer"
    public = {path for path, each in operations(document) if "security" not in each}
    assert public == {"/healthz", "/readyz", "/api/v1/session"}
    assert "ValidationError" not in str(document)


async def test_no_route_passes_over_a_filter_that_it_does_not_have(tmp_path):
    """`associations?device=B` would begin with A's patient, and `discard?ids=1` discard all."""
    async with monitor() as bed, serving(tmp_path, [bed]) as (_, client):
        paths, refused = (await client.get("/openapi.json")).json()["paths"], {}
        for path, item in paths.items():
            for method, each in item.items():
                if path.startswith("/api/") and "security" in each:
                    url = path.format(device="bed-1", id=1, letter=1) + "?whose=B"
                    async with client.stream(method, url) as response:
                        text = await response.aread() if response.is_error else b""
                    refused[method, path] = b"whose: is not a parameter" in text
    assert len(refused) > 20
    assert [route for route, is_refused in refused.items() if not is_refused] == []


async def test_schemathesis_finds_nothing(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(_access, "DELAYS_S", (0,))
    token = new_token(tmp_path, "tester", "operator")
    (tmp_path / "schemathesis.toml").write_text(SETTINGS)
    async with (
        monitor(patient="MRN1^^^HOSP^MR") as device,
        hl7_listener() as (url, messages),
        serving(tmp_path, [device], [destination(url)]) as (gateway, client),
    ):
        await device.show(97)
        await until(lambda: messages)
        endless = [
            f"--exclude-path={path}"
            for path, each in operations((await client.get("/openapi.json")).json())
            if "text/event-stream" in each["responses"]["200"].get("content", {})
        ]
        child = await asyncio.create_subprocess_exec(
            *(sys.executable, "-m", "schemathesis.cli", "run", f"{gateway.web.url}/openapi.json"),
            *("--header", f"Authorization: Bearer {token}", *endless),
            *("--checks=all", "--phases=coverage,fuzzing", "--seed=1", "--no-shrink"),
            *(f"--max-examples={EXAMPLES}", "--suppress-health-check=all", "--max-redirects=0"),
            cwd=tmp_path,
            env=os.environ | {"NO_PROXY": "*"},
            stdout=asyncio.subprocess.PIPE,
        )
        report = (await child.communicate())[0].decode()
    assert child.returncode == 0, report
    assert "Test cases:" in report
    assert "a web request failed" not in caplog.text
