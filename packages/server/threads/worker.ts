/** The server module that each of a server's threads runs. */

import type { WorkerInfo, WorkerServer } from "@netrole/cluster/workers";
import type { FetchHandler } from "@netrole/http";
import { unpackConfig } from "../config/packed.ts";
import { type LoadedPlugins, loadPlugins } from "../plugins/load_plugins.ts";
import { loadLazyCode, Serving } from "../serving.ts";
import { Assembly, type MainThread } from "../vhosts/assembly.ts";
import type { Description, Handover, Notice, Question } from "./handover.ts";
import { workerOf } from "./siblings.ts";

/** RFC 8555 §8.3. */
const CHALLENGE = /^\w+:\/\/[^/]*\/\.well-known\/acme-challenge\//;

/** Kept for a worker that restarts in this thread, when the files can no longer be read. */
let loaded: LoadedPlugins | undefined;

async function loadCode({ config, plugins }: Handover): Promise<LoadedPlugins> {
  const found = await loadPlugins(config.pluginDirectories, config.vhosts);
  const lost = plugins.find((name) => !found.plugins.has(name));
  if (lost) throw new Error(`The plugin "${lost}" can no longer be read. Reload the server.`);
  await loadLazyCode(config);
  return found;
}

export default async function start(worker: WorkerInfo<Handover>): Promise<WorkerServer> {
  const { context, data } = worker;
  const found = loaded ??= await loadCode(data);
  workerOf.set(context, worker);
  const assembly = new Assembly(unpackConfig(data), context, false, mainThreadOf(worker));
  const serving = new Serving(assembly);
  await serving.prepare(found);
  await serving.listen(data.descriptors);
  worker.ask({ type: "open" } satisfies Question).then(() => serving.entrance.open());
  return {
    close: () => assembly.release(),
    answer(notice: Notice): Description | void {
      if (notice.type === "renewed") {
        return serving.replaceTls(data.config.vhosts[notice.vhost], notice.tls);
      }
      const addresses = serving.listeners.map(({ address }) => address);
      const plugins = [...found.plugins.keys()];
      return { addresses, plugins, urls: serving.urls, warnings: assembly.warnings };
    },
  };
}

function mainThreadOf(worker: WorkerInfo<Handover>): MainThread {
  const { context, data: { tls, clientTls, logs, renewing } } = worker;
  const ask = (question: Question): Promise<unknown> => worker.ask(question);

  const answerChallenges = (fetch: FetchHandler): FetchHandler => (request, info) => {
    const { method, url } = request;
    if (!CHALLENGE.test(url) || (method !== "GET" && method !== "HEAD")) {
      return fetch(request, info);
    }
    return ask({ type: "challenge", url }).then((answer) =>
      answer ? new Response(...answer as [string, ResponseInit]) : fetch(request, info)
    );
  };

  function logWriter(path: string): ((line: string) => void) | undefined {
    if (!logs.has(path)) return undefined;
    let text = "";
    const flush = (): void => {
      ask({ type: "log", path, text }).catch((error) => context.report(error, `the log ${path}`));
      text = "";
    };
    return (line) => {
      if (text === "") context.defer(flush);
      text += `${line}\n`;
    };
  }

  return { tls, clientTls, logWriter, wrap: renewing ? answerChallenges : (fetch) => fetch };
}
