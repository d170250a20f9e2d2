// Medplum's in-memory FHIR server on a free loopback port, which it prints.
//   /fhir/...   the server; it validates what it is sent, which the router alone does not
//   /validate   {resource, profile?} -> a list of errors
//   /from-xml   FHIR XML -> JSON
import { createServer } from "node:http";
import * as core from "@medplum/core";
import { readJson } from "@medplum/definitions";
import { FhirRouter, MemoryRepository } from "@medplum/fhir-router";
import { Fhir } from "fhir";

core.indexStructureDefinitionBundle(readJson("fhir/r4/profiles-types.json"));
core.indexStructureDefinitionBundle(readJson("fhir/r4/profiles-resources.json"));
core.indexSearchParameterBundle(readJson("fhir/r4/search-parameters.json"));
const coreProfiles = readJson("fhir/r4/profiles-others.json").entry.map((each) => each.resource);
const router = new FhirRouter();
const repositories = new Map();
const fhir = new Fhir();

// Medplum runs FHIRPath on every stored resource for each search, which takes minutes for a long
// recording. This spares it those that cannot match; the matching itself is still Medplum's.
class Repository extends MemoryRepository {
  search(request) {
    const token = request.filters?.find((each) => each.code === "identifier")?.value;
    if (request.resourceType !== "Observation" || !token) return super.search(request);
    const stored = [...(this.resources.get("Observation") ?? [])];
    const candidates = stored.filter(([, each]) => token.includes(each.identifier[0].value));
    const resources = new Map([["Observation", new Map(candidates)]]);
    return super.search.call({ resources }, request);
  }
}

function errorsIn(resource, profile) {
  if (typeof profile === "string") {
    profile = coreProfiles.find((each) => each.url === profile);
    if (!profile) return ["no such profile"];
  }
  try {
    core.validateResource(resource, { profile });
    return [];
  } catch (error) {
    return [error.message];
  }
}

async function answer(request, text) {
  if (request.url === "/from-xml") return [200, fhir.xmlToObj(text)];
  const body = text ? JSON.parse(text) : undefined;
  if (request.url === "/validate") return [200, errorsIn(body.resource, body.profile)];

  const [, store, url] = request.url.match(/^\/fhir\/(\w+)\/?(.*)$/);
  if (!repositories.has(store)) repositories.set(store, new Repository());
  const errors = body ? errorsIn(body) : [];
  if (errors.length) return [400, core.badRequest(errors[0])];
  const { method, headers } = request;
  const config = { transactions: true };
  const [outcome, resource] = await router.handleRequest(
    { method, url, pathname: "", body, params: {}, query: {}, headers, config },
    repositories.get(store),
  );
  return [core.getStatus(outcome), resource ?? outcome];
}

const server = createServer(async (request, response) => {
  const chunks = [];
  for await (const chunk of request) chunks.push(chunk);
  const [status, body] = await answer(request, Buffer.concat(chunks).toString()).catch((error) => [
    500,
    { error: String(error) },
  ]);
  response.writeHead(status, { "content-type": "application/fhir+json" });
  response.end(JSON.stringify(body));
});
server.listen(0, "127.0.0.1", () => console.log(server.address().port));
process.stdin.on("end", () => process.exit()).resume();
