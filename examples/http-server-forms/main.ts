/** Serves a form and reads its fields, over HTTP/1.1 and HTTP/2 on one port. */

import { h1 } from "@netrole/h1";
import { h2 } from "@netrole/h2";
import { formParts } from "@netrole/http";
import { listen } from "@netrole/net";

const PAGE = `<!DOCTYPE html><title>Sign up</title>
<form method="post"><input name="name"> <input name="city"> <button>Send</button></form>`;

async function signUp(request: Request): Promise<Response> {
  if (request.method !== "POST") {
    return new Response(PAGE, { headers: { "content-type": "text/html; charset=utf-8" } });
  }
  const fields = new Map<string, string>();
  // Past a limit this throws, and the server answers 413.
  for await (const part of formParts(request, { maxParts: 10, maxFieldSize: 200 })) {
    fields.set(part.name, await part.text());
  }
  return new Response(`Welcome, ${fields.get("name")} of ${fields.get("city")}`);
}

await using server = await listen({
  port: 0,
  roles: [h2({ fetch: signUp }), h1({ fetch: signUp })],
});

const submit = (fields: Record<string, string>): Promise<Response> =>
  fetch(`http://127.0.0.1:${server.port}`, { method: "POST", body: new URLSearchParams(fields) });

const welcome = await submit({ name: "Zoë", city: "Tromsø" });
console.log(welcome.status, await welcome.text());

const refusal = await submit({ name: "Z".repeat(500) });
console.log(refusal.status, await refusal.text());
