import { createClient } from "@netrole/fetch";
import * as h1 from "@netrole/h1";
import { files, reverseProxy } from "@netrole/mounts";
import * as ws from "@netrole/ws";
import { scratch } from "../../support/processes.ts";
import { SERVED, size, times, wait, watch, whole } from "../trial.ts";

export default {
  "http: Ranges in a request": size(/^200$/, async (n, { context }) => {
    using folder = scratch();
    Deno.writeFileSync(`${folder.path}/a.bin`, new Uint8Array(2 ** 20));
    const { port } = await h1.serve({ context, port: 0, fetch: files(folder.path) });
    const headers = { range: `bytes=${times(n, (index) => `${200 * index}-${200 * index}`)}` };
    const url = `http://127.0.0.1:${port}/a.bin`;
    const response = await createClient({ context }).fetch(url, { headers });
    await response.bytes();
    return response.status === 206 ? SERVED : response.status;
  }),
  "ws: The body of a refused handshake": size(/^\d+ of/, async (n, { context, answering }) => {
    const port = await answering(`HTTP/1.1 403 No\r\nContent-Length: ${n}\r\n\r\n`, "x".repeat(n));
    const error = await ws.connect(`ws://127.0.0.1:${port}`, { context }).catch((it) => it);
    return whole(error.body.length, n);
  }),
  "mounts: Wait for a dial to an upstream": wait(/504/, async ({ context, answering }) => {
    // The upstream never answers the TLS handshake, which is part of the dial.
    const options = { context, tls: { handshakeTimeout: Infinity } };
    const fetch = reverseProxy(`https://127.0.0.1:${await answering()}`, options);
    const { port } = await h1.serve({ context, port: 0, fetch });
    const client = await h1.connect(`http://127.0.0.1:${port}`, { context });
    return watch(client.fetch("/").then((it) => it.status));
  }),
  "mounts: Characters in a file's path": size(/^414$/, async (n, { context }) => {
    using folder = scratch();
    const { port } = await h1.serve({ context, port: 0, fetch: files(folder.path) });
    const url = `http://127.0.0.1:${port}${"".padEnd(n - 1, "/a")}a`;
    const response = await createClient({ context }).fetch(url);
    await response.bytes();
    return response.status === 404 ? SERVED : response.status;
  }, { far: 8 }),
};
