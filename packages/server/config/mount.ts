import { resolve } from "node:path";
import type { Section } from "./section.ts";
import type { MountConfig, OriginConfig } from "./types.ts";

const CACHE_KEYS = [
  "cache-max-age",
  "cache-reuse",
  "cache-revalidate",
  "cache-intermediaries",
  "cache-no",
];

/** The keys that only one kind of origin has. lwsws keeps `pmo` and `cgi-env` in one list. */
const KEYS_OF: Record<OriginConfig["kind"], readonly string[]> = {
  file: ["extra-mimetypes", ...CACHE_KEYS],
  redirect: ["append-path"],
  proxy: [],
  cgi: ["cgi-timeout", "cgi-chdir", "cgi-env", "pmo"],
  callback: ["protocol", "cgi-env", "pmo"],
};

/** One entry of `mounts`. */
export function readMount(mount: Section): MountConfig {
  const mountpoint = mount.textOf(mount.required("mountpoint", "a mount needs a URL path"));
  if (!mountpoint.startsWith("/")) mount.fail("mountpoint", 'must start with "/".');
  const origin = readOrigin(mount);
  const foreign = Object.values(KEYS_OF).flat().filter((key) =>
    !KEYS_OF[origin.kind].includes(key)
  );
  mount.ignore(`a ${origin.kind} mount has no use for it`, ...foreign);
  mount.ignore("files are served as they are", "interpret");
  mount.ignore("only a vhost has one", "keepalive-timeout");
  if (mount.integer("auth-mask")) mount.fail("auth-mask", 'cannot be honoured. Use "basic-auth".');
  for (const key of ["interceptor-path", "cgi-chroot"]) {
    if (mount.last(key)) {
      mount.fail(key, "cannot be honoured, and the mount is not safe without it.");
    }
  }
  return mount.finish("of a mount", {
    mountpoint,
    origin,
    exactMatch: mount.switch("exact-match") ?? false,
    webSockets: !mount.switch("no-ws-upgrades"),
    basicAuth: mount.file("basic-auth"),
    headers: mount.headers(),
  });
}

function readOrigin(mount: Section): OriginConfig {
  const origin = mount.textOf(mount.required("origin", "a mount needs something to serve"));
  const [, scheme = "", rest] = /^([>^]?[a-z]+):\/\/(.+)$/i.exec(origin) ?? [];
  const { directory } = mount.reading;
  // lwsws's own examples give "/" for no particular document, on mounts of every kind.
  const named = mount.last("default");
  const defaultDocument = (named && mount.textOf(named).replace(/^\/+/, "")) || "index.html";
  const pairs = () => ({ ...mount.dictionary("cgi-env"), ...mount.dictionary("pmo") });
  const checked = (url: string): string =>
    URL.canParse(url) && !/\p{Cc}/u.test(url)
      ? url
      : mount.fail("origin", `is not a valid URL: ${origin}`);
  switch (scheme.toLowerCase().replace("^", ">")) {
    case "file": {
      const types = mount.merged("extra-mimetypes").entries.map((
        it,
      ) => [it.key, mount.fieldValueOf(it)]);
      return {
        kind: "file",
        root: resolve(directory, rest),
        defaultDocument,
        extraMimeTypes: Object.fromEntries(types),
        cacheControl: readCacheControl(mount),
      };
    }
    case "cgi":
      return {
        kind: "cgi",
        script: resolve(directory, rest),
        env: pairs(),
        timeout: mount.duration("cgi-timeout") || 5000,
        cwd: mount.path("cgi-chdir"),
      };
    case "callback":
      return { kind: "callback", protocol: mount.text("protocol") ?? rest, options: pairs() };
    case ">http":
    case ">https":
      return {
        kind: "redirect",
        url: checked(origin.slice(1)),
        appendPath: mount.switch("append-path") ?? false,
      };
    case "http":
    case "https": {
      const [, socket, path = ""] = /^\+([^:]+)(?::\/?(.*))?$/.exec(rest) ?? [];
      if (!socket) return { kind: "proxy", url: checked(origin) };
      const socketPath = socket.startsWith("@") ? socket : resolve(directory, socket);
      return { kind: "proxy", url: checked(`${scheme}://localhost/${path}`), socketPath };
    }
  }
  return mount.fail(
    "origin",
    `must be file://, cgi://, callback://, http://, https://, >http:// or >https:// and a target, not "${origin}".`,
  );
}

function readCacheControl(mount: Section): string {
  const age = mount.integer("cache-max-age") ?? 0;
  const [reuse, revalidate, shared, never] = CACHE_KEYS.slice(1).map((key) => mount.switch(key));
  if (never) return "no-cache";
  if (!reuse || age === 0) return "no-store";
  return `${shared ? "public" : "private"}, max-age=${age}${revalidate ? ", must-revalidate" : ""}`;
}
