import { createHash, randomBytes } from "node:crypto";
import { checkOptions, pickOptions } from "@netrole/core/internal";
import type { Backplane } from "../backplane.ts";
import { parseAddress } from "./address.ts";
import { Dialler } from "./dialler.ts";
import type { Engine } from "./engine.ts";
import { readUint48 } from "./envelope.ts";
import { EngineLink } from "./link.ts";
import { DEFAULTS, ENGINE_RULES, type EngineOptions, TLS_RULES } from "./options.ts";

/** The backplane on `engine` at `url`. Each member that attaches gets connections of its own. */
export function engineBackplane(
  engine: Engine,
  url: string | URL,
  options: EngineOptions,
): Backplane {
  const caller = engine.name.toLowerCase();
  checkOptions(caller, options, ENGINE_RULES);
  checkOptions(`${caller}: tls`, options.tls ?? {}, TLS_RULES);
  const { servers, prefix = DEFAULTS.prefix, database } = parseAddress(url, engine, options.tls);
  checkOptions("The backplane's URL", { prefix }, ENGINE_RULES);
  const settings = { ...DEFAULTS, prefix, ...pickOptions(options, ENGINE_RULES) };
  // Channels take no notice of the database, but whoever names one expects to be kept apart.
  if (database > 0) settings.prefix += `:${database}`;
  return {
    async attach(member, signal) {
      const origin = readUint48(randomBytes(6), 0);
      const group = member.group === undefined
        ? origin
        : readUint48(createHash("sha256").update(member.group).digest(), 0);
      const dialler = new Dialler(member.context, engine, servers, settings.timeout);
      const link = new EngineLink(member, dialler, settings, { group, origin });
      await link.connect(signal);
      return link;
    },
  };
}
