import { nearest } from "@netrole/core/internal";
import { type Entry, fail, Section } from "./section.ts";
import type { PluginSetting, ProtocolConfig } from "./types.ts";

/** Names in old configurations that libwebsockets itself no longer has. */
const DROPPED = ["lws-meta", "protocol-lws-table-dirlisting"];

/** A vhost's `ws-protocols`. A name that is repeated has its settings joined. */
export function readProtocols(vhost: Section): ProtocolConfig[] {
  const protocols: ProtocolConfig[] = [];
  for (const [name, entries] of Map.groupBy(vhost.merged("ws-protocols").entries, (it) => it.key)) {
    const [{ file, line }] = entries;
    if (DROPPED.includes(name)) {
      vhost.warn(entries[0], "is ignored: libwebsockets has dropped this protocol.");
      continue;
    }
    const section = new Section(vhost.reading, entries[0], entries);
    for (const entry of section.entries) {
      // A plugin may have any key, so only a near miss of the guard can be caught.
      if (
        entry.key !== "basic-auth" && /^basic/i.test(entry.key) &&
        nearest(entry.key, ["basic-auth"])
      ) {
        fail(entry, 'would protect nothing. Did you mean "basic-auth"?');
      }
    }
    const protocol = {
      name,
      default: section.switch("default") ?? false,
      raw: section.switch("raw") ?? false,
      basicAuth: section.file("basic-auth"),
      options: settingsOf(section),
    };
    vhost.reading.places.set(protocol, { file, line, key: name });
    protocols.push(protocol);
  }
  return protocols;
}

function settingsOf(section: Section): Record<string, PluginSetting> {
  const settingOf = (entry: Entry): PluginSetting => {
    const { value } = entry;
    if (value.type === "array") return value.items.map((value) => settingOf({ ...entry, value }));
    if (value.type === "object") return settingsOf(new Section(section.reading, entry, [entry]));
    return section.textOf(entry);
  };
  return Object.fromEntries(Array.from(
    Map.groupBy(section.entries, (it) => it.key),
    ([key, all]) => [key, all.length > 1 ? all.flatMap(settingOf) : settingOf(all[0])],
  ));
}
