/**
 * `fill FOLDER MIB` makes the files. `read FOLDER` and `stat FOLDER WARMUP SECONDS` use them through
 * a mount, check what they get, and print `rate N`.
 */

const MIB = 2 ** 20;
const FILES = 100;
const [job, folder, ...figures] = Deno.args;
const [first, second] = figures.map(Number);

/** The large file is sparse, so that no disk is measured. Each MiB starts with its number. */
function fill(mebibytes: number): void {
  using file = Deno.createSync(`${folder}/large`);
  file.truncateSync(mebibytes * MIB);
  for (let index = 0; index < mebibytes; index++) {
    file.seekSync(index * MIB, Deno.SeekMode.Start);
    file.writeSync(new Uint8Array(Uint32Array.of(index + 1).buffer));
  }
  for (let size = 0; size < FILES; size++) {
    Deno.writeFileSync(`${folder}/${size}`, new Uint8Array(size));
  }
}

/** MB a second, in reads of 128 KiB as cat makes them. */
function read(): number {
  using file = Deno.openSync(`${folder}/large`);
  const buffer = new Uint8Array(128 * 1024), words = new Uint32Array(buffer.buffer);
  const start = performance.now();
  let at = 0;
  for (let count; (count = file.readSync(buffer)); at += count) {
    if (words[0] !== (at % MIB ? 0 : at / MIB + 1)) throw new Error(`Wrong bytes at ${at}.`);
  }
  if (at !== file.statSync().size) throw new Error(`The file ended at ${at}.`);
  return at / 1000 / (performance.now() - start);
}

/** Calls a second, one at a time. */
function stat(seconds: number): number {
  const start = performance.now();
  let count = 0;
  do {
    const size = count++ % FILES;
    if (Deno.statSync(`${folder}/${size}`).size !== size) throw new Error(`Wrong size of ${size}.`);
  } while (performance.now() - start < seconds * 1000);
  return count * 1000 / (performance.now() - start);
}

// The mount may be a moment behind the program that makes it.
for (let tries = 0; job !== "fill" && tries < 500; tries++) {
  if (await Deno.stat(`${folder}/large`).catch(() => false)) break;
  await new Promise((resolve) => setTimeout(resolve, 20));
}
if (job === "fill") fill(first);
else if (job === "read") console.log(`rate ${read()}`);
else console.log(`rate ${(stat(first), stat(second))}`);
