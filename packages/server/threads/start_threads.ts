/** The main thread of a server with several: it serves nobody, and does what must be done once. */

import { closeSync, mkdirSync, openSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { startWorkers, WorkerError, type Workers } from "@netrole/cluster/workers";
import type { DrainOptions } from "@netrole/core";
import { packConfig } from "../config/packed.ts";
import { ConfigError } from "../config/problems.ts";
import { lookUpIdentity } from "../identity.ts";
import type { RunningServer } from "../running_server.ts";
import { checkLogins, giveUpPrivileges } from "../serving.ts";
import type { Assembly } from "../vhosts/assembly.ts";
import {
  openRenewals,
  openTls,
  type Renewal,
  startRenewal,
  stopRenewals,
} from "../vhosts/certificates.ts";
import { clientTls } from "../vhosts/tls_options.ts";
import type { Description, Handover, Notice, Question } from "./handover.ts";

/** Milliseconds for which a server that cannot start answers the peers that it has accepted. */
const FAREWELL = 1000;

/** Serves a configuration from `count` workers. */
export async function startThreads(
  assembly: Assembly,
  count: number,
  descriptors: Handover["descriptors"],
): Promise<RunningServer> {
  const { config, context } = assembly;
  let workers: Workers | undefined;
  const close = async (drain?: DrainOptions): Promise<void> => {
    await workers?.close(drain);
    await assembly.release();
  };
  try {
    const drops = assembly.at(config, () => lookUpIdentity(config)).gid !== undefined;
    const renewals = await openRenewals(assembly);
    const logs = drops ? openLogs(assembly) : new Map<string, number>();
    const data: Handover = {
      ...packConfig(assembly.loaded),
      ...await readKeys(assembly, renewals),
      descriptors,
      logs: new Set(logs.keys()),
      plugins: [],
      renewing: renewals.length > 0,
    };
    const opened = Promise.withResolvers<void>();
    const answer = (question: Question): unknown => {
      if (question.type === "open") return opened.promise;
      if (question.type === "challenge") return answerChallenge(renewals, question.url);
      writeFileSync(logs.get(question.path) ?? question.path, question.text, { flag: "a" });
    };
    const { promise: weakened, resolve } = Promise.withResolvers<void>();
    const onVacancy = (): void => resolve();
    const options = { count, data, answer, onVacancy, context };
    workers = await startWorkers(import.meta.resolve("./worker.ts"), options).catch(explain);
    const ask = (notice: Notice): Promise<unknown[]> => workers!.ask(notice);
    const retire = (): Promise<void> => workers!.retire();
    const [description] = await ask({ type: "describe" }) as Description[];
    if (!description) throw new WorkerError("start_failed", "No thread answers.");
    data.plugins = description.plugins;
    giveUpPrivileges(assembly);
    try {
      checkLogins(assembly);
    } catch (error) {
      // In a reload, the threads have by now taken peers from the queue of a server that works.
      await retire();
      opened.resolve();
      await Promise.race([workers.finished, delay(FAREWELL, undefined, { ref: false })]);
      throw error;
    }
    opened.resolve();
    for (const renewal of renewals) {
      startRenewal(assembly, renewal, async (vhost, pair) => {
        const tls = { ...data.tls.get(vhost), ...pair };
        data.tls.set(vhost, tls);
        await ask({ type: "renewed", vhost: config.vhosts.indexOf(vhost), tls });
      });
    }
    for (const { message } of [...description.warnings, ...assembly.warnings]) {
      context.log.warn(message);
    }
    const listeners = description.addresses.map((address) => ({
      address,
      port: address.transport === "tcp" ? address.port : 0,
      retire: () => retire().then(() => workers!.finished),
    }));
    const { urls } = description;
    return {
      listeners,
      urls,
      stopAccepting: () => retire().then(() => stopRenewals(renewals)),
      weakened,
      close,
      ref: () => workers!.ref(),
      unref: () => workers!.unref(),
      [Symbol.asyncDispose]: () => close(),
    };
  } catch (error) {
    await close({ timeout: 0 });
    throw error;
  }
}

/** A fault of the configuration is the same error, whichever thread found it. */
function explain(error: Error): never {
  const { cause } = error;
  const isConfig = cause instanceof Error && cause.name === "ConfigError";
  throw isConfig ? Object.setPrototypeOf(cause, ConfigError.prototype) : error;
}

async function readKeys(
  assembly: Assembly,
  renewals: readonly Renewal[],
): Promise<Pick<Handover, "tls" | "clientTls">> {
  const keys = { tls: new Map(), clientTls: new Map() };
  for (const vhost of assembly.config.vhosts) {
    keys.tls.set(vhost, await openTls(assembly, vhost, renewals));
    try {
      keys.clientTls.set(vhost, clientTls(vhost.clientTls));
    } catch {
      // A worker reports it, if a mount needs those files.
    }
  }
  return keys;
}

/** Holds each access log open, for a worker that starts when it may no longer be opened. */
function openLogs(assembly: Assembly): Map<string, number> {
  const logs = new Map<string, number>();
  for (const { accessLog: path } of assembly.config.vhosts) {
    if (path === undefined || logs.has(path)) continue;
    try {
      mkdirSync(dirname(path), { recursive: true });
      logs.set(path, openSync(path, "a", 0o640));
    } catch {
      // A worker warns of it.
    }
  }
  assembly.defer(() => {
    for (const fd of logs.values()) closeSync(fd);
    logs.clear();
  });
  return logs;
}

async function answerChallenge(
  renewals: readonly Renewal[],
  url: string,
): Promise<[string, ResponseInit] | undefined> {
  const found = renewals.map((it) => it.certificate!.fetch(new Request(url))).find((it) => it.ok);
  return found && [await found.text(), { headers: [...found.headers] }];
}
