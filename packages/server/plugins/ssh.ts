import { accessSync, constants, readFileSync } from "node:fs";
import { userInfo } from "node:os";
import { resolve } from "node:path";
import { type Service, UsageError } from "@netrole/core";
import { checkOptions, is } from "@netrole/core/internal";
import { authorizedKeys, ssh, systemShell } from "@netrole/ssh";
import type { Plugin } from "./plugin.ts";

const RULES = {
  "status": is.string,
  "raw": is.string,
  "default": is.string,
  "host-key": is.string,
  "authorized-keys": is.string,
  "shell": is.string,
  "banner-file": is.string,
  "accept-env": is.either(is.string, is.listOf(is.string)),
};

/** Serves SSH on raw connections, with commands and shells run as the server's user. */
export const sshPlugin: Plugin<unknown, Service> = {
  name: "lws-ssh-base",
  optIn: true,

  init(vhost, options, config): Service {
    checkOptions("its settings", options, RULES);
    const file = (name: string): string => {
      if (options[name]) return resolve(config.directory, options[name] as string);
      throw new UsageError("invalid_option", `"${name}" is needed. Give it a file's path.`);
    };
    const authorize = authorizedKeys(file("authorized-keys"));
    for (const warning of authorize.warnings) vhost.context.log.warn(warning);
    const program = options.shell as string ?? "/bin/sh";
    const { pty } = systemShell({ shell: program });
    // By the first session, privileges have been dropped and the user is known.
    let handlers: ReturnType<typeof systemShell> | undefined;
    const shell = (): ReturnType<typeof systemShell> =>
      handlers ??= systemShell({ shell: program, ...account() });
    return ssh({
      hostKey: file("host-key"),
      authorize,
      banner: options["banner-file"] ? readFileSync(file("banner-file"), "utf8") : undefined,
      acceptEnv: ["LANG", "LC_*", ...[options["accept-env"] as string | string[] ?? []].flat()],
      exec: (session, command) => shell().exec(session, command),
      shell: (session) => shell().shell(session),
      pty,
    });
  },

  // A fallback takes all that is not HTTP, which includes a client that waits to be greeted.
  raw: (service) => ({
    name: service.name,
    bind: (site) => ({ accept: service.bind(site)!.accept }),
  }),
};

/** The environment still names whoever started the server, so the system is asked. */
function account(): { cwd: string; env: Record<string, string> } {
  const env = { HOME: "/", USER: "", LOGNAME: "" };
  try {
    const { username, homedir } = userInfo();
    env.USER = env.LOGNAME = username;
    accessSync(homedir, constants.X_OK);
    env.HOME = homedir;
  } catch {
    // A daemon's user often has no home, or no entry at all.
  }
  return { cwd: env.HOME, env };
}
