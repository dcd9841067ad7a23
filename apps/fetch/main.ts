import { resolve } from "node:path";
import { createClient, timings } from "@netrole/fetch";
import { responseInfo } from "@netrole/http";
import { choiceFlag, FlagError, integerFlag, onInterrupt, parseFlags, runApp } from "../cli.ts";
import { type Body, bodyOf } from "./body.ts";
import { Progress } from "./progress.ts";
import { copy, save } from "./save.ts";

const USAGE = `
Usage: fetch [OPTIONS] URL...

Downloads to files all at once, and to standard output in the order given.
Redirects are followed, compression is undone, and a status of 400 or more is a failure.

  -o, --output FILE      Save to FILE. The first -o is for the first URL, and so on
  -O, --remote-name      Save the other URLs under the last part of their paths
  -H, --header 'A: b'    Send a header
  -X, --request METHOD   The method (default GET, or POST with -d)
  -d, --data DATA        Send DATA, or with @FILE a file's exact bytes, or with @- standard input
      --ca, --cacert FILE   Trust these authorities in place of the system's
      --cert FILE, --key FILE   Show a client certificate
      --unix-socket PATH Connect to a Unix socket
      --http 1.1|2       Speak only this version; 2 on http:// is by prior knowledge
      --timeout MS       Give up on a URL after this many milliseconds
      --timing           Print each request's times on standard error
  -s, --silent           Show no progress bars
`;

await runApp("fetch", async () => {
  const { values, positionals } = parseFlags(USAGE, {
    output: { type: "string", short: "o", multiple: true, default: [] },
    "remote-name": { type: "boolean", short: "O" },
    header: { type: "string", short: "H", multiple: true, default: [] },
    request: { type: "string", short: "X" },
    data: { type: "string", short: "d", multiple: true, default: [] },
    ca: { type: "string", alias: "cacert" },
    cert: { type: "string" },
    key: { type: "string" },
    "unix-socket": { type: "string" },
    http: { type: "string" },
    timeout: { type: "string" },
    timing: { type: "boolean" },
    silent: { type: "boolean", short: "s" },
  });
  const urls = positionals.map(parseUrl);
  if (urls.length === 0) throw new FlagError("Give at least one URL.");
  if (values.output.length > urls.length) throw new FlagError("There are more -o than URLs.");
  const paths = urls.map((url, index) => {
    const path = values.output[index] ?? (values["remote-name"] ? remoteName(url) : "-");
    return path === "-" ? undefined : path;
  });
  const files = paths.flatMap((path) => path && path !== "/dev/null" ? resolve(path) : []);
  if (new Set(files).size < files.length) throw new FlagError("Two URLs would share one file.");

  const interrupted = new AbortController();
  const init = await requestInit(values.request, values.header, values.data);
  const read = (path?: string): Uint8Array | undefined =>
    path === undefined ? undefined : Deno.readFileSync(path);
  await using client = createClient({
    tls: { ca: read(values.ca), cert: read(values.cert), key: read(values.key) },
    path: values["unix-socket"],
    version: values.http ? choiceFlag("--http", values.http, ["1.1", "2"]) : undefined,
    timeout: values.timeout ? integerFlag("--timeout", values.timeout, 1, 2 ** 40) : undefined,
  });
  onInterrupt(() => {
    if (interrupted.signal.aborted) Deno.exit(1);
    interrupted.abort(new Error("Interrupted."));
  });
  const inTheWay = paths.includes(undefined) && Deno.stdout.isTerminal();
  const progress = new Progress(!values.silent && !inTheWay);

  async function download(url: URL, path: string | undefined): Promise<void> {
    const body = await init.body?.open();
    const response = await client.fetch(url, { ...init, body, signal: interrupted.signal });
    const bar = progress.add(path ?? nameOf(url), Number(response.headers.get("content-length")));
    async function* chunks(): AsyncGenerator<Uint8Array> {
      for await (const chunk of response.body ?? []) {
        progress.advance(bar, chunk.length);
        yield chunk;
      }
    }
    try {
      if (values.timing) progress.say(`${nameOf(url)} ${describe(response)}`);
      if (!path) await copy(chunks(), Deno.stdout);
      else if (response.status < 400 && response.status !== 304) await save(chunks(), path);
      if (response.status >= 400) throw new Error(`The server answered ${response.status}.`);
    } finally {
      progress.remove(bar);
      await response.body?.cancel().catch(() => {});
    }
  }

  let failed = false;
  let stdoutFree = Promise.resolve();
  await Promise.all(urls.map((url, index) => {
    const path = paths[index];
    const run = (): Promise<void> =>
      download(url, path).catch((error) => {
        if (error instanceof Deno.errors.BrokenPipe && !path) return;
        failed = true;
        progress.say(`fetch: ${nameOf(url)}: ${error.message}`);
      });
    return path ? run() : stdoutFree = stdoutFree.then(run);
  }));
  return failed ? 1 : 0;
});

async function requestInit(
  method: string | undefined,
  lines: string[],
  data: string[],
): Promise<{ method: string | undefined; headers: Headers; body?: Body }> {
  const headers = new Headers();
  for (const line of lines) {
    const match = /^([\w!#$%&'*+.^`|~-]+):(\P{Cc}*)$/u.exec(line);
    if (!match) throw new FlagError(`-H needs "Name: value", not ${JSON.stringify(line)}.`);
    headers.append(match[1], String.fromCharCode(...new TextEncoder().encode(match[2])));
  }
  if (data.length === 0) return { method, headers };
  if (/^(?:GET|HEAD)$/i.test(method ?? "")) throw new FlagError(`A ${method} cannot have -d.`);
  if (!headers.has("content-type")) {
    headers.set("content-type", "application/x-www-form-urlencoded");
  }
  const body = await bodyOf(data);
  headers.set("content-length", String(body.size));
  return { method: method ?? "POST", headers, body };
}

function parseUrl(text: string): URL {
  const url = URL.parse(text.includes("://") ? text : `http://${text}`);
  if (url?.protocol === "http:" || url?.protocol === "https:") return url;
  throw new FlagError(`"${text}" is not an http or https URL.`);
}

/** A URL with no password or query, which may be secret. */
function nameOf(url: URL): string {
  return url.origin + url.pathname;
}

/** It stays percent-encoded, as with curl, so it can name no other folder. */
function remoteName(url: URL): string {
  const name = url.pathname.split("/").pop();
  if (name) return name;
  throw new FlagError(`${nameOf(url)} ends in no name. Give it an -o.`);
}

function describe(response: Response): string {
  const { reused, ...steps } = timings(response);
  const times = Object.entries(steps).map(([step, time]) => `${step}=${time.toFixed(1)}ms`);
  const { version } = responseInfo(response);
  return `HTTP/${version} ${response.status} ${times.join(" ")} reused=${reused}`;
}
