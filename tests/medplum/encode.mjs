// Times Medplum building the HL7 message on standard input from its fields. Prints its CPU, in µs.
import { readFileSync } from "node:fs";
import { Hl7Field, Hl7Message, Hl7Segment } from "@medplum/core";

const text = readFileSync(0, "utf8");
const segments = text.split("\r").map((line) => line.split("|").map((field) => field.split("^")));

function encode() {
  const built = segments.map((fields) => new Hl7Segment(fields.map((each) => new Hl7Field([each]))));
  return new Hl7Message(built).toString();
}

if (encode() !== text) throw new Error("Medplum built another message");
const CALLS = 10000;
let best = Infinity;
for (let round = 0; round < 7; round++) {
  const start = process.cpuUsage();
  for (let call = 0; call < CALLS; call++) encode();
  const { user, system } = process.cpuUsage(start);
  best = Math.min(best, user + system);
}
console.log(best / CALLS);
