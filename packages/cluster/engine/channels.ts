/**
 * The names that topics have on an engine. A filter's channel may match more than the filter does,
 * never less: the envelope has the real topic, and the receiving vhost has the last word.
 */

/** With these two, a subject stays well inside the 4096 bytes of a NATS control line. */
const MAX_LEVELS = 16;
const MAX_TOKEN = 96;
/** Ends every channel, so that the `>` of `a/#` has a token to match in `a` as well. */
const END = "~";

/** A level, in characters that mean nothing to NATS or to a glob. */
function token(level: string): string {
  if (level === "") return "%";
  const escaped = level.slice(0, MAX_TOKEN + 1).replace(
    /[^\w-]/g,
    (unit) => `%${unit.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
  return escaped.length <= MAX_TOKEN ? escaped : `${escaped.slice(0, 64)}=${fnv1a(level)}`;
}

function fnv1a(text: string): string {
  let hash = 0x811c9dc5;
  for (let i = 0; i < text.length; i++) hash = Math.imul(hash ^ text.charCodeAt(i), 0x01000193);
  return (hash >>> 0).toString(36);
}

/** The channel of a topic or filter, with wildcards as NATS writes them. */
export function channelOf(prefix: string, vhost: string, name: string, isFilter: boolean): string {
  let channel = `${prefix}.${token(vhost)}.`;
  for (const level of name.split("/", MAX_LEVELS)) {
    if (isFilter && level === "#") return `${channel}>`;
    channel += isFilter && level === "+" ? "*." : `${token(level)}.`;
  }
  return channel + END;
}

/** A channel with wildcards as a Redis glob, or nothing if it has none. */
export function globOf(channel: string): string | undefined {
  const pieces = channel.split(/[*>]/);
  if (pieces.length === 1) return undefined;
  // Each star multiplies the server's backtracking, so the third stands for all that follows.
  return pieces.length > 3 ? `${pieces.slice(0, 3).join("*")}*` : pieces.join("*");
}
