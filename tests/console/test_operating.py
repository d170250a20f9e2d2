"""What an operator does, and a viewer cannot."""

import asyncio

from playwright.async_api import expect

from gateway.cli._main import main
from tests.console.visit import button, confirm, feed, go, journalled, refusing_ehr
from tests.service.rig import charted, monitor
from tests.support import adt
from tests.support.receivers import HOST, free_port, hl7_listener, until
from tests.support.running import destination
from tests.support.web import new_token, serving


async def sign_in(page, token):
    await page.get_by_label("Access token").fill(token)
    await page.keyboard.press("Enter")


async def test_a_dead_letter_is_read_then_sent_again_or_discarded(tmp_path, visits):
    down = destination(f"http://{HOST}:{free_port()}/fhir")
    async with (
        monitor(patient="MRN7") as bed,
        refusing_ehr("no such visit") as (ehr, received, relents),
        serving(tmp_path, [bed], [ehr, down]) as (gateway, _),
    ):
        await journalled(gateway, bed, 91)
        await journalled(gateway, bed, 92)
        page = await visits.open(gateway.web.url, "destinations")
        behind = page.locator(".destination", has_text="FHIR")
        for text in ("Retrying", "oldest", "Connection refused"):
            await expect(behind).to_contain_text(text)
        letters = page.get_by_role("row").filter(has_text="no such visit")
        await expect(letters).to_have_count(2)
        await button(letters.first, "Read").click()
        await expect(page.get_by_role("dialog")).to_contain_text("|91|")
        await page.keyboard.press("Escape")

        relents.set()
        received.clear()
        await button(letters.last, "Resend").dispatch_event("click", {"detail": 2})  # is ignored
        await button(letters.last, "Discard").click()
        await confirm(page, "Discard", "MRN7", "bed-1")
        await expect(letters).to_have_count(1)
        await button(letters, "Resend").click()
        await expect(page.locator("main")).to_contain_text("No dead letters")
        await until(lambda: received)
    assert {(b"|91|" in each, b"|92|" in each) for each in received} == {(True, False)}


async def test_held_data_goes_to_the_patient_who_was_confirmed_or_nowhere(tmp_path, visits):
    async with (
        monitor("kept", "1") as kept,
        monitor("dropped", "2") as dropped,
        hl7_listener() as (url, messages),
        serving(tmp_path, [kept, dropped], [destination(url)]) as (gateway, _),
    ):
        await journalled(gateway, kept, 91)
        await journalled(gateway, dropped, 92)
        page = await visits.open(gateway.web.url, "patients/held")
        await button(page.get_by_role("row", name="dropped"), "Discard").click()
        await confirm(page, "Discard", "dropped")
        await button(page.get_by_role("row", name="kept"), "Assign").click()
        await page.get_by_label("Patient identifier").fill("MRN7")
        await confirm(page, "Assign and send", "MRN7", "kept")
        await until(lambda: charted(messages))
        await go(page, "patients/audit")
        await expect(page.locator("tbody strong")).to_have_text(["Assign", "Discard"])
    assert charted(messages) == ["91 MRN7"]


async def test_a_conflict_is_shown_and_settled(tmp_path, visits):
    async with (
        monitor() as bed,
        hl7_listener() as (url, messages),
        serving(tmp_path, [bed], [destination(url)], adt=feed()) as (gateway, _),
    ):
        for patient in ("MRN1", "MRN2"):
            await adt.send(gateway.feed.listener.port, adt.adt("A01", patient, name="Sample"))
        page = await visits.open(gateway.web.url)
        await expect(page.locator(".tile > header .whose")).to_have_text("Patient in conflict")
        await go(page, "patients")
        conflicts = page.locator(".card", has_text="Conflicts")
        await button(conflicts, "Associate").click()
        await button(page, "Use Sample MRN2 (HOSP)").click()
        await confirm(page, "Associate", "MRN2", "bed-1")
        await expect(conflicts).to_be_hidden()
        await bed.show(91)
        await until(lambda: charted(messages))
        await button(page, "Disassociate").click()
        await confirm(page, "Disassociate", "MRN2")
        await expect(page.get_by_role("row", name="bed-1")).to_contain_text("No patient")
    assert charted(messages) == ["91 MRN2"]


async def test_a_command_is_refused_if_the_patient_changed_while_it_was_being_confirmed(
    tmp_path, visits
):
    async with monitor() as bed, serving(tmp_path, [bed]) as (gateway, client):

        async def associate(patient):
            change = {"device": "bed-1", "patient": patient}
            (await client.post("/api/v1/associations", json=change)).raise_for_status()

        await associate("MRN1")
        page = await visits.open(gateway.web.url, "patients")
        await button(page, "Disassociate").click()
        dialog = page.get_by_role("dialog")
        await expect(dialog).to_contain_text("MRN1")
        await associate("MRN2")
        await button(dialog, "Disassociate").click()
        await expect(dialog.get_by_role("alert")).to_contain_text("changed. MRN2 is now on bed-1.")
        await page.keyboard.press("Escape")

        await expect(page.get_by_role("row", name="bed-1")).to_contain_text("MRN2")
        await button(page, "Associate").click()
        await page.get_by_label("Patient identifier").fill("MRN3")
        await page.get_by_label("From").fill("1970-06-01T08:00")
        await button(dialog, "Review").click()
        visits.expected_statuses.add(422)
        held = asyncio.Queue()
        await page.route("**/associations", held.put)
        await button(dialog, "Associate").click()
        request = await held.get()
        await page.keyboard.press("Escape")
        await request.continue_()
        await expect(page.locator(".toast")).to_contain_text("Associate: from: must be")
        (association,) = (await client.get("/api/v1/associations")).json()
    assert association["patient"]["id"] == "MRN2"


async def test_signing_in_and_out_as_a_viewer_and_an_operator(tmp_path, visits):
    visits.expected_statuses.add(401)
    viewer, operator = new_token(tmp_path, "desk"), new_token(tmp_path, "duty", "operator")
    async with monitor() as bed, serving(tmp_path, [bed], adt=feed()) as (gateway, _):
        await adt.send(gateway.feed.listener.port, adt.adt("A01", "MRN7"))
        page = await visits.open(gateway.web.url, "patients")
        await sign_in(page, "not a token")
        await expect(page.locator(".sign-in [role=alert]")).to_contain_text("token")
        assert "MRN7" not in await page.content()

        await sign_in(page, viewer)
        await expect(page.locator(".user")).to_have_text("deskviewer")
        await expect(page.get_by_role("row", name="bed-1")).to_contain_text("MRN7")
        assert await page.locator("main button").count() == 0
        kept = "[document.cookie, localStorage.length, sessionStorage.length]"
        assert await page.evaluate(kept) == ["", 0, 0]
        await button(page, "Sign out").click()

        await sign_in(page, operator)
        await button(page, "Disassociate").click()
        await expect(page.get_by_role("dialog")).to_contain_text("MRN7")
        assert main(["token", "revoke", str(tmp_path / "site.toml"), "duty"]) == 0
        await expect(page.get_by_text("Your session has ended")).to_be_visible()
        await expect(page.locator("body")).not_to_contain_text("MRN7")
