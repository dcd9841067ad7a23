import { resolve } from "node:path";
import { fail, type Section } from "./section.ts";
import type { ServerConfig } from "./types.ts";

/** The `global` objects of all the files. */
export function readGlobal(global: Section): Omit<ServerConfig, "vhosts"> {
  const { directory, dataDirectory } = global.reading;
  const server = global.last("server-string");
  const plugins = global.all("plugin-dir").map((it) =>
    resolve(directory, global.textOf(it) || fail(it, "is empty."))
  );
  // TLS needs no setting up here, so this is only checked.
  global.switch("init-ssl");
  global.ignore(
    "lwsws too reads it only in a vhost, and one that has none listens everywhere",
    "interface",
  );
  global.ignore("there is no QUIC", "quic-pad-crypto", "quic-only-latest", "quic-early-key-update");
  global.ignore("there is no such feature here", "count-async-threads", "cpd-bypass");
  global.ignore("set the limit where the server is started, as with LimitNOFILE", "rlimit-nofile");
  if (global.switch("allow-early-data")) {
    global.fail(
      "allow-early-data",
      "cannot be honoured: TLS early data is never accepted. Remove it.",
    );
  }
  return global.finish('of "global"', {
    directory,
    dataDirectory,
    user: readIdentity(global, "username", "uid"),
    group: readIdentity(global, "groupname", "gid"),
    threads: global.integer("count-threads", 0, 1024) || 1,
    serverString: server && global.fieldValueOf(server),
    pluginDirectories: [...new Set(plugins)],
    timeout: global.duration("timeout-secs") || 5000,
    pingInterval: global.duration("ws-pingpong-secs") ?? 15_000,
    rejections: global.merged("reject-service-keywords").entries.map((entry) => {
      const [, status, text = ""] =
        /^([2-5]\d\d)(?:\s+(?!\s)(.*))?$/.exec(global.fieldValueOf(entry)) ??
          [];
      if (!status || !entry.key) {
        fail(entry, 'must be a keyword with a status, such as "404 Not Found".');
      }
      return { keyword: entry.key, status: Number(status), text };
    }),
    maxConnectionsPerAddress: global.integer("ip-limit-wsi") || undefined,
    maxRequestsPerAddress: global.integer("ip-limit-ah") || undefined,
  });
}

/** A name wins over a number, as in lwsws, where -1 means no change. */
function readIdentity(
  global: Section,
  nameKey: string,
  idKey: string,
): string | number | undefined {
  const id = global.integer(idKey, -1);
  return global.text(nameKey) ?? (id === -1 ? undefined : id);
}
