import { open } from "node:fs/promises";
import { resolve } from "node:path";
import { type ProtocolOptions, Sul, UsageError } from "@netrole/core";
import type { Socket } from "@netrole/ws";
import { statusPage } from "../pages/status_page.ts";
import { serverMetrics } from "../threads/siblings.ts";
import type { Plugin } from "./plugin.ts";
import { describeServer } from "./server_report.ts";

const MAX_FILE_BYTES = 4096;

interface Reporter {
  readonly sockets: Set<Socket>;
  readonly sul: Sul;
  /** The last report, for a client that joins between two. */
  latest?: string;
}

/** Sends the server's figures to each client every `update-ms`. Its `fetch` is the page for them. */
export const serverStatus: Plugin<unknown, Reporter> = {
  name: "lws-server-status",
  optIn: true,
  compression: true,
  maxMessageSize: 4096,

  init({ context }, options, config): Reporter {
    const { period, hideVhosts, paths } = readOptions(options);
    const describe = describeServer(config, hideVhosts);
    const began = context.now();
    const reporter: Reporter = {
      sockets: new Set(),
      sul: new Sul(
        context.scheduler,
        () => void report().catch((error) => context.report(error, "lws-server-status")),
        { ref: false },
      ),
    };

    async function report(): Promise<void> {
      const files = await Promise.all(
        paths.map(async (path) => ({
          path,
          val: await readStart(resolve(config.directory, path)),
        })),
      );
      const metrics = await serverMetrics(context);
      if (reporter.sockets.size === 0) return;
      const i = describe(metrics, context.now() - began);
      reporter.latest = JSON.stringify({ i, files, metrics, now: context.now() });
      // The next report replaces this one, so a client that is behind can do without.
      for (const socket of reporter.sockets) {
        if (socket.bufferedAmount === 0) socket.send(reporter.latest);
      }
      reporter.sul.schedule(period * 1000);
    }
    return reporter;
  },

  destroy: ({ sul }) => sul.cancel(),

  open(socket): void {
    const { sockets, sul, latest } = socket.shared;
    if (sockets.add(socket).size === 1) sul.schedule(0);
    else if (latest) socket.send(latest);
  },

  // With no handler, what a client sends would wait, and its close behind that.
  message(): void {},
  close: (socket) => socket.shared.sockets.delete(socket),
  fetch: (request) => statusPage(request),
};

function readOptions(
  options: ProtocolOptions,
): { period: number; hideVhosts: boolean; paths: string[] } {
  const last = (key: string): unknown => [options[key]].flat().at(-1);
  const period = Number(last("update-ms") ?? 5000);
  if (!(period >= 50 && period <= 86_400_000)) {
    throw new UsageError("invalid_option", '"update-ms" must be from 50 to 86400000.');
  }
  const hideVhosts = !/^(0|off|no|false|)$/i.test(String(last("hide-vhosts") ?? ""));
  // lwsws reads the first, and its manual gives the second.
  return {
    period,
    hideVhosts,
    paths: [options.filepath ?? [], options.filespath ?? []].flat().map(String),
  };
}

async function readStart(path: string): Promise<string> {
  let file;
  try {
    file = await open(path);
    const bytes = new Uint8Array(MAX_FILE_BYTES);
    const { bytesRead } = await file.read(bytes, 0, bytes.length, null);
    return new TextDecoder().decode(bytes.subarray(0, bytesRead)).trim();
  } catch (error) {
    return `cannot be read (${(error as { code?: string }).code ?? "no permission"})`;
  } finally {
    await file?.close();
  }
}
