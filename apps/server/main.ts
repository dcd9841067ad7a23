/** A web server: from lwsws's configuration files, for one folder, or with the test site. */

import { lookup } from "node:dns/promises";
import { statSync } from "node:fs";
import { h1 } from "@netrole/h1";
import { h2 } from "@netrole/h2";
import { files } from "@netrole/mounts";
import { listen } from "@netrole/net";
import {
  checkServer,
  type ConfigWarning,
  isSupervised,
  type LoadedConfig,
  readConfig,
  startServer,
  supervisorObstacle,
} from "@netrole/server";
import {
  drainOnInterrupt,
  FlagError,
  integerFlag,
  parseFlags,
  runApp,
  serveUntilInterrupted,
} from "../cli.ts";
import { goWithoutSupervisor, runServingProcess, runSupervisor } from "./supervised.ts";
import { testSite } from "./test_site.ts";

const USAGE = `
Usage: server --config DIR [--data-dir DIR] [--check | --print-config]
       server [DIR] [--host HOST] [--port N]

Serves the lwsws configuration in DIR/conf and DIR/conf.d, or the files in DIR.
With neither, it serves a test site, with /server-status and /metrics.
With --config, SIGHUP reloads the configuration and closes no connection.

  --config DIR     The configuration's folder
  --data-dir DIR   What _lws_ddir_ stands for (default /usr/share)
  --check          Check the configuration, and exit
  --print-config   Print the effective configuration as JSON, and exit
  --host HOST      Where to listen without --config (default 127.0.0.1)
  --port N         The port, or 0 for any (default 7681)
  --help           Show this
`;

await runApp("server", async () => {
  if (isSupervised()) return await runServingProcess();
  const { values, positionals } = parseFlags(USAGE, {
    "config": { type: "string" },
    "data-dir": { type: "string" },
    "check": { type: "boolean" },
    "print-config": { type: "boolean" },
    "host": { type: "string" },
    "port": { type: "string" },
  });
  if (positionals.length > (values.config === undefined ? 1 : 0)) {
    throw new FlagError("Give one folder, or --config.");
  }
  if (values.config === undefined) {
    const stray = ["data-dir", "check", "print-config"].find((name) => name in values);
    if (stray) throw new FlagError(`--${stray} needs --config.`);
    const { host = "127.0.0.1" } = values;
    const port = integerFlag("--port", values.port ?? "7681", 0, 65535);
    if (positionals.length > 0) return await serveFolder(positionals[0], host, port);
    return await serveConfig(testSite((await lookup(host)).address, port));
  }

  const stray = ["host", "port"].find((name) => name in values);
  if (stray) {
    throw new FlagError(`--${stray} does not go with --config, where each vhost has its own.`);
  }
  const read = (): LoadedConfig => {
    const loaded = readConfig(values.config!, { dataDirectory: values["data-dir"] });
    warn(loaded.warnings);
    return loaded;
  };
  const obstacle = supervisorObstacle();
  if (!values.check && !values["print-config"] && !obstacle) return await runSupervisor(read);
  const loaded = read();
  if (values.check) warn(await checkServer(loaded));
  if (values["print-config"]) console.log(JSON.stringify(loaded.config, null, 2));
  else if (values.check) console.log("The configuration can be served.");
  else {
    goWithoutSupervisor(obstacle!);
    await serveConfig(loaded);
  }
});

function warn(warnings: readonly ConfigWarning[]): void {
  for (const { message } of warnings) console.error("%s", message);
}

async function serveFolder(root: string, host: string, port: number): Promise<void> {
  if (!statSync(root, { throwIfNoEntry: false })?.isDirectory()) {
    throw new Error(`${root} is not a folder.`);
  }
  const fetch = files(root, { precompressed: true });
  const listener = await listen({ host, port, roles: [h2({ fetch }), h1({ fetch })] });
  await serveUntilInterrupted(listener, "http");
}

async function serveConfig(loaded: LoadedConfig): Promise<void> {
  const server = await startServer(loaded);
  await drainOnInterrupt(server, server.urls);
}
