/** Compiles packages/ws/mask.wat into a module that any runtime can import with no permission. */

import wabt from "wabt";

const SOURCE: URL = new URL("../packages/ws/mask.wat", import.meta.url);
const TARGET: URL = new URL("../packages/ws/mask_wasm.ts", import.meta.url);

/** The WebAssembly that the source stands for now. */
export async function compile(): Promise<Uint8Array> {
  const module = (await wabt()).parseWat("mask.wat", await Deno.readTextFile(SOURCE));
  module.validate();
  return module.toBinary({}).buffer;
}

if (import.meta.main) {
  const lines: string[] = btoa(String.fromCharCode(...await compile())).match(/.{1,88}/g)!;
  await Deno.writeTextFile(
    TARGET,
    "// Generated from mask.wat by `deno task build:wasm`.\n\n" +
      "/** The compiled module, in base64. */\nexport const MASK_WASM: string = [\n" +
      `${lines.map((line) => `  "${line}",\n`).join("")}].join("");\n`,
  );
}
