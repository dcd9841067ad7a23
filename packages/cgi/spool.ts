import { type FileHandle, open, unlink } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { abortable, ByteBuffer, messageOf } from "@netrole/core/internal";
import { isGranted } from "@netrole/net/internal";
import type { CgiOptions } from "./options.ts";
import { Refusal } from "./refusal.ts";

const READ_SIZE = 64 * 1024;

/** Holds a body of unknown length until its length is known: in memory, and past that in a file. */
export class Spool {
  /** How many bytes it holds. */
  length = 0;
  readonly #options: CgiOptions;
  readonly #log: (line: string) => void;
  /** The start of the body. */
  readonly #memory = new ByteBuffer();
  /** The rest. It has no name, so that nothing is left of it however this process ends. */
  #file: FileHandle | undefined;

  constructor(options: CgiOptions, log: (line: string) => void) {
    this.#options = options;
    this.#log = log;
  }

  /** Takes in the whole of `body`, unless `signal` aborts first. */
  async fill(body: ReadableStream<Uint8Array>, signal: AbortSignal): Promise<void> {
    const { maxBufferedBody = 4 * 1024 * 1024, maxSpooledBody = 1024 ** 3 } = this.#options;
    const reader = body.getReader();
    try {
      for (let chunk; (chunk = (await abortable(reader.read(), signal)).value);) {
        this.length += chunk.length;
        if (this.length <= maxBufferedBody) this.#memory.append(chunk, maxBufferedBody);
        else if (this.length <= maxSpooledBody) await this.#spill(chunk, maxBufferedBody);
        else {
          const limit = Math.max(maxBufferedBody, maxSpooledBody);
          throw this.#tooLarge(limit, '"maxSpooledBody" sets the limit.');
        }
      }
    } finally {
      // A body that has failed rejects this, with the error that is already on its way.
      reader.cancel().catch(() => {});
    }
  }

  /** What it holds, from the start. */
  read(): ReadableStream<Uint8Array> {
    let position = 0;
    return new ReadableStream({
      start: (controller) => controller.enqueue(this.#memory.view()),
      pull: async (controller) => {
        if (this.#memory.length + position === this.length) return controller.close();
        const chunk = new Uint8Array(READ_SIZE);
        const { bytesRead } = await this.#file!.read(chunk, 0, READ_SIZE, position);
        if (bytesRead === 0) throw new Refusal(500, "Its spooled body was cut short.");
        position += bytesRead;
        controller.enqueue(chunk.subarray(0, bytesRead));
      },
    });
  }

  /** Gives the file's space back. */
  async close(): Promise<void> {
    await this.#file?.close().catch((error) => this.#log(messageOf(error)));
  }

  async #spill(chunk: Uint8Array, inMemory: number): Promise<void> {
    try {
      const file = this.#file ?? await this.#create(inMemory);
      for (let at = 0; at < chunk.length;) {
        at += (await file.write(chunk.subarray(at))).bytesWritten;
      }
    } catch (error) {
      if (error instanceof Refusal) throw error;
      this.#log(`Cannot spool a request's body: ${messageOf(error)}. "tempDir" sets the folder.`);
      throw new Refusal(500, messageOf(error));
    }
  }

  async #create(inMemory: number): Promise<FileHandle> {
    const folder = this.#options.tempDir ?? (isGranted({ name: "env" }) ? tmpdir() : "/tmp");
    const path = join(folder, `netrole-cgi-${crypto.randomUUID()}`);
    if (!isGranted({ name: "read", path }) || !isGranted({ name: "write", path })) {
      const remedy = `Run with --allow-read=${folder} --allow-write=${folder}, ` +
        'or set unknownLength: "stream" if the script reads to the end of its input.';
      throw this.#tooLarge(inMemory, remedy);
    }
    this.#file = await open(path, "wx+", 0o600);
    await unlink(path);
    return this.#file;
  }

  #tooLarge(limit: number, remedy: string): Refusal {
    const message = `A body with no Content-Length may have at most ${limit} bytes.`;
    this.#log(`${message} ${remedy}`);
    return new Refusal(413, message);
  }
}
