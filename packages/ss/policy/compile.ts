import type { Policy, StreamType } from "./model.ts";

const IMPORT = 'import { parsePolicy, type Policy } from "@netrole/ss/policy";';

/**
 * The source of a TypeScript module that holds `policy`. Its default export is the policy, typed so
 * that the type checker refuses the name of a stream type or of metadata that is not in it.
 */
export function compilePolicy(policy: Policy): string {
  const types = Object.values(policy.streams)
    .map((type) => `  ${JSON.stringify(type.name)}: ${metadataNames(type)};\n`);
  // In an object literal, this one key would set the prototype unless it is in brackets.
  const document = JSON.stringify(policy.document, null, 2)
    .replace(/^( *)"__proto__":/gm, '$1["__proto__"]:');
  return `// A compiled Secure Streams policy. Change its JSON and compile that again.
// deno-fmt-ignore-file

${IMPORT}

/** Each stream type, and the names of its metadata. */
export type Types = {
${types.join("")}};

const policy: Policy<Types> = parsePolicy<Types>(${document});

export default policy;
`;
}

function metadataNames({ metadata, direct_proto_str }: StreamType): string {
  const names = Object.keys(metadata).map((name) => JSON.stringify(name));
  if (direct_proto_str) names.push("`${string}:`");
  return names.join(" | ") || "never";
}
