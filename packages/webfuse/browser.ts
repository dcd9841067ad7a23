/**
 * A webfuse2 provider for the browser. It lends `File`s and `Blob`s to a device, read-only, and
 * reads only the slices that the device asks for.
 *
 * ```ts no-run
 * import { FileProvider } from "@netrole/webfuse/browser";
 *
 * const provider = new FileProvider();
 * provider.add("hello.txt", new Blob(["Hello"]));
 * await provider.connect("ws://device.local:8081/");
 * ```
 *
 * @module
 */

// The service sends the text of the class to its page, so the class uses nothing outside itself.

/** What a {@linkcode FileProvider} asks of its page, and tells it. */
export interface FileProviderOptions {
  /** Gives the token, if the service asks for one. @default an empty token */
  token?(): string | Promise<string>;
  /** The device has read `length` bytes of a file. */
  read?(path: string, offset: number, length: number): void;
}

/** How the connection of a {@linkcode FileProvider} ended. */
export interface Disconnection {
  /** The WebSocket's close code: 1008 for a wrong token, and 1013 if another provider is there. */
  readonly code: number;
  /** The service's words. */
  readonly reason: string;
}

interface Entry {
  readonly inode: number;
  readonly modified: number;
  readonly content: Blob | Map<string, Entry>;
}

/** A tree of files that a webfuse2 service can mount. */
export class FileProvider {
  readonly #options: FileProviderOptions;
  readonly #root: Entry = { inode: 1, modified: Date.now(), content: new Map() };
  /** A file that is open stays readable when it is removed or replaced. */
  readonly #open = new Map<number, Blob>();
  #serial = 1;
  #socket: WebSocket | undefined;

  /** Starts with no files. */
  constructor(options: FileProviderOptions = {}) {
    this.#options = options;
  }

  /** Lends `file` at `path`, in place of what was there, and makes the folders that lead to it. */
  add(path: string, file: Blob): void {
    const names = path.split("/").filter(Boolean);
    if (names.length === 0 || names.some((name) => /^\.\.?$|\0/.test(name))) {
      throw new TypeError(`${JSON.stringify(path)} is not a path for a file.`);
    }
    const modified = (file as Partial<File>).lastModified ?? Date.now();
    let folder = this.#root.content as Map<string, Entry>;
    for (const name of names.slice(0, -1)) {
      if (!(folder.get(name)?.content instanceof Map)) {
        folder.set(name, { inode: ++this.#serial, modified, content: new Map() });
      }
      folder = folder.get(name)!.content as Map<string, Entry>;
    }
    folder.set(names.at(-1)!, { inode: ++this.#serial, modified, content: file });
  }

  /** Takes back a file or a folder. `/` takes back all. */
  remove(path: string): void {
    const names = path.split("/").filter(Boolean);
    const name = names.pop();
    const folder = this.#find(names.join("/"))?.content;
    if (!(folder instanceof Map)) return;
    if (name === undefined) folder.clear();
    else folder.delete(name);
  }

  /**
   * Connects, in place of any earlier connection, and serves until that ends. `opened` is called
   * once the WebSocket is open. It resolves when the connection has ended or could not be made.
   */
  connect(url: string | URL, opened?: () => void): Promise<Disconnection> {
    this.close();
    this.#open.clear();
    const socket = this.#socket = new WebSocket(url, "webfuse2");
    socket.binaryType = "arraybuffer";
    socket.onopen = () => opened?.();
    socket.onmessage = async ({ data }) => {
      if (!(data instanceof ArrayBuffer) || data.byteLength < 5) return socket.close();
      const request = new DataView(data);
      const type = request.getUint8(4);
      // A file that has changed on the disk since it was picked can no longer be read: EIO.
      const fields = await this.#answer(type, request).catch(() => [-5]);
      const reply = this.#encode(request.getInt32(0), fields ? type | 0x80 : 0x80, fields ?? []);
      if (socket.readyState === WebSocket.OPEN) socket.send(reply);
    };
    return new Promise((resolve) => {
      socket.onclose = ({ code, reason }) => resolve({ code, reason });
    });
  }

  /** Ends the connection. */
  close(): void {
    this.#socket?.close(1000);
  }

  /** The fields of the response, or nothing for a request that is unknown. */
  async #answer(
    type: number,
    request: DataView<ArrayBuffer>,
  ): Promise<(number | bigint | Uint8Array)[] | undefined> {
    const [ENOENT, EBADF, EACCES, ENOTDIR, EISDIR, EINVAL, EROFS] = [
      -2,
      -9,
      -13,
      -20,
      -21,
      -22,
      -30,
    ];
    const utf8 = (text: string): Uint8Array => new TextEncoder().encode(text);
    if (type === 0x17) return [utf8(await this.#options.token?.() ?? "")]; // getcreds
    if (type === 0 || type > 0x17) return undefined;

    const at = 9 + request.getUint32(5);
    const path = new TextDecoder().decode(new Uint8Array(request.buffer, 9, at - 9));
    const u64 = (offset: number): number => Number(request.getBigUint64(at + offset));
    switch (type) {
      case 0x0a: // fsync
        return [0];
      case 0x0e: // release
        return [this.#open.delete(u64(0)) ? 0 : EBADF];
      case 0x10: { // read
        const [length, offset] = [Math.min(request.getUint32(at), 2 ** 24), u64(4)];
        const slice = this.#open.get(u64(12))?.slice(offset, offset + length);
        if (!slice) return [EBADF];
        const bytes = new Uint8Array(await slice.arrayBuffer());
        this.#options.read?.(path, offset, bytes.length);
        return [bytes.length, bytes];
      }
      case 0x15: // statfs
        return [0, 4096n, 4096n, 0n, 0n, 0n, 0n, 0n, 255n];
    }

    if (![0x01, 0x02, 0x03, 0x0b, 0x13].includes(type)) return [EROFS];
    const entry = this.#find(path);
    if (!entry) return [ENOENT];
    const { inode, modified, content } = entry;
    const isFolder = content instanceof Map;
    switch (type) {
      case 0x01: { // access
        const mode = request.getUint8(at);
        return [mode & 2 ? EROFS : mode & 1 && !isFolder ? EACCES : 0];
      }
      case 0x02: { // getattr
        const size = BigInt(isFolder ? 0 : content.size);
        const time = [BigInt(Math.floor(modified / 1000)), Math.max(modified % 1000, 0) * 1e6];
        const identity = [BigInt(inode), 1n, isFolder ? 0o40555 : 0o100444, 0, 0, 0n];
        return [0, ...identity, size, (size + 511n) / 512n, ...time, ...time, ...time];
      }
      case 0x0b: // open
        if (request.getInt32(at) & 3) return [EROFS];
        if (isFolder) return [EISDIR];
        this.#open.set(++this.#serial, content);
        return [0, BigInt(this.#serial)];
      case 0x13: // readdir
        return isFolder ? [0, content.size, ...Array.from(content.keys(), utf8)] : [ENOTDIR];
      default: // readlink
        return [EINVAL];
    }
  }

  #find(path: string): Entry | undefined {
    let entry: Entry | undefined = this.#root;
    for (const name of path.split("/").filter(Boolean)) {
      entry = entry?.content instanceof Map ? entry.content.get(name) : undefined;
    }
    return entry;
  }

  /** A number takes 32 bits and a bigint 64. Bytes follow their length. */
  #encode(id: number, type: number, fields: (number | bigint | Uint8Array)[]): ArrayBuffer {
    const widths = fields.map((field) =>
      typeof field === "object" ? 4 + field.length : typeof field === "bigint" ? 8 : 4
    );
    const view = new DataView(new ArrayBuffer(widths.reduce((sum, width) => sum + width, 5)));
    view.setInt32(0, id);
    view.setUint8(4, type);
    let at = 5;
    fields.forEach((field, index) => {
      if (typeof field === "bigint") view.setBigInt64(at, field);
      else view.setInt32(at, typeof field === "number" ? field : field.length);
      if (typeof field === "object") new Uint8Array(view.buffer).set(field, at + 4);
      at += widths[index];
    });
    return view.buffer;
  }
}
