import { platform } from "node:process";
import type { Assembly } from "../vhosts/assembly.ts";

const MAX_THREADS = 256;

/** How many threads will serve. It warns where that is not what the configuration means. */
export function threadCount(assembly: Assembly): number {
  const { config } = assembly;
  if (config.threads === 1) return 1;
  const warn = (text: string): void => assembly.warn(config, `"count-threads" ${text}`);
  if (platform !== "linux") {
    warn("is ignored, as only Linux spreads a port's connections over threads. One thread serves.");
    return 1;
  }
  if (config.threads > MAX_THREADS) warn(`is cut to ${MAX_THREADS}.`);
  if (config.maxConnectionsPerAddress || config.maxRequestsPerAddress) {
    warn('makes "ip-limit-wsi" and "ip-limit-ah" limits for each thread.');
  }
  return Math.min(config.threads, MAX_THREADS);
}
