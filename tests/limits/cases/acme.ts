import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { openCertificate } from "@netrole/acme";
import { serve } from "@netrole/h1";
import { acmeOptions } from "../../support/acme.ts";
import { until } from "../../support/drivers.ts";
import { scratch } from "../../support/processes.ts";
import { ca, identity } from "../../support/tls.ts";
import { never, SERVED, simulate, size, times, wait, watch } from "../trial.ts";

const ORIGIN = "https://localhost";

const optionsOf = (folder, { context }) => ({ ...acmeOptions(folder.path, ORIGIN), ca, context });

/** A certificate whose authority answers with `fetch`. No order ends well, so it needs no files. */
async function open(tools, fetch) {
  using folder = scratch();
  const tls = { cert: identity.cert, key: identity.key };
  await serve({ context: tools.context, port: 443, tls, fetch });
  return await openCertificate(optionsOf(folder, tools));
}

export default {
  "acme: Names in a certificate": size(/invalid_option.*"names"/, async (n, tools) => {
    using folder = scratch();
    const names = times(n, (index) => `n${index}.test`);
    await openCertificate({ ...optionsOf(folder, tools), names });
    return SERVED;
  }),
  // The directory is the response. It was taken if the client goes on to a URL that it names.
  "acme: A response": size(/bad_response.*more than/, async (n, tools) => {
    const next = `${ORIGIN}/next`, headers = { "content-type": "application/json" };
    const directory = JSON.stringify({ newNonce: next, newAccount: next }).padStart(n);
    const fetch = ({ url }) =>
      url === next ? new Response("", { status: 418 }) : new Response(directory, { headers });
    const certificate = await open(tools, fetch);
    return await certificate.renew().catch((error) => /418/.test(error.message) ? SERVED : error);
  }),
  "acme: A key or certificate file": size(/storage.*at most/, async (n, tools) => {
    using folder = scratch();
    const options = optionsOf(folder, tools);
    await openCertificate(options);
    writeFileSync(options.keyPath, readFileSync(options.keyPath, "utf8").padEnd(n, "\n"));
    await openCertificate(options);
    return SERVED;
  }),
  "acme: Wait that Retry-After asks for": (figure) =>
    simulate(async (tools) => {
      const asked = [], refusal = { status: 503, headers: { "retry-after": "999999999" } };
      const fetch = () => asked.push(tools.context.now()) > 1 ? never() : new Response("", refusal);
      (await open(tools, fetch)).start(() => {});
      await until(() => tools.errors.pop());
      await tools.network.advance(figure);
      await until(() => asked.length > 1);
      assert.deepEqual(asked, [0, figure]);
    }),
  "acme: Wait for an order": wait(/^timeout: No certificate came/, async (tools) => {
    // The answer begins and never ends.
    const body = new ReadableStream({
      start: (controller) => controller.enqueue(Uint8Array.of(32)),
    });
    const outcome = watch((await open(tools, () => new Response(body))).renew());
    await until(() => body.locked);
    return outcome;
  }),
};
