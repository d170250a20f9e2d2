// The operator's three commands about who is on a device.

import { devicePath, get, post } from "../core/api.js";
import { h } from "../core/dom.js";
import { moment, patientKey, patientText } from "../core/format.js";
import { gatewayTime, live } from "../core/live.js";
import { confirmAction, timeField } from "../parts/dialog.js";
import { callout } from "../parts/widgets.js";
import { claimed, deviceLabel, patientFields } from "./naming.js";

function outcome({ device, state, patient }) {
  if (state === "conflict") return `The patient on ${device} is in conflict.`;
  return patient ? `${patientText(patient)} is now on ${device}.` : `Nobody is now on ${device}.`;
}

const people = ({ patient, conflict }) => [patient, ...conflict].filter(Boolean).map(patientKey).join("~");

/** The feed or another operator may have changed the patient while the dialog stood open. */
async function postIfStill(shown, path, request) {
  const { association } = await get(devicePath(shown.device));
  if (people(association) === people(shown)) return post(path, { ...request, device: shown.device });
  throw new Error(`nothing was done, because the patient has changed. ${outcome(association).slice(0, -1)}`);
}

export function associate(listed) {
  const { device } = listed;
  const who = patientFields(device);
  const start = timeField("From", null, "Empty means now. An earlier time moves readings since then.");
  const review = () => {
    const [{ request, label, caution }, from] = [who.read(), start.read()];
    const association = live.devices.get(device)?.association ?? listed;
    const isAhead = from && Date.parse(from) > gatewayTime();
    const run = async () => {
      const now = outcome(await postIfStill(association, "associations", { ...request, from }));
      return isAhead ? `Noted for ${moment(from)}. ${now}` : now;
    };
    const ahead = "That time is still to come. Nothing changes until then.";
    const backdated = "Readings since then move to this patient. Those already sent are listed as corrections.";
    return {
      pairs: [
        ["Patient", label],
        ["Device", deviceLabel(device)],
        ["From", from ? moment(from) : "Now"],
        ["Instead of", claimed(association)],
      ],
      warning: [caution, from && callout("warn", "warning", isAhead ? ahead : backdated)],
      run,
    };
  };
  const form = [h("p", deviceLabel(device)), who.elements, start.element];
  confirmAction({ title: "Associate a patient", verb: "Associate", form, review });
}

const command = (path, title, verb, consequence) => (association) => {
  const { device } = association;
  const review = () => ({
    pairs: [["Patient now", claimed(association)], ["Device", deviceLabel(device)]],
    warning: callout("warn", "info", consequence),
    run: async () => outcome(await postIfStill(association, path)),
  });
  confirmAction({ title, verb, review });
};

export const disassociate = command(
  "associations/end",
  "Take the patient off this device?",
  "Disassociate",
  "Its readings have no patient from now, until the ADT feed has news of its bed.",
);

export const followBed = command(
  "associations/follow-bed",
  "Let this device follow its bed?",
  "Follow the bed",
  "From now its readings go to whoever the ADT feed has in that bed.",
);
