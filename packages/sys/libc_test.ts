import assert from "node:assert/strict";
import { needs, testWith } from "../../tests/support/needs.ts";
import { script } from "../../tests/support/processes.ts";
import * as sys from "./internal.ts";

const { check, CLOEXEC, EpollEvent, NONBLOCK, Sock } = sys;
const onLinux = (name, fn) => testWith([needs.linux()], name, fn);

function descriptor(fd) {
  return { fd: check("open", fd), [Symbol.dispose]: () => sys.descriptorCalls().close(fd) };
}

const tcp = () => descriptor(sys.socketCalls().socket(Sock.AF_INET, Sock.STREAM | CLOEXEC, 0));

onLinux("a failed call throws its errno, by number and by name", () => {
  using event = descriptor(sys.descriptorCalls().eventfd(0, NONBLOCK | CLOEXEC));
  assert.equal(sys.descriptorCalls().read(event.fd, new Uint8Array(8), 8), -1);
  assert.equal(sys.errno(), sys.Errno.EAGAIN);
  const expected = { code: "EBADF", errno: 9, message: "close: Bad file descriptor" };
  assert.throws(() => check("close", sys.descriptorCalls().close(-1)), expected);
  for (const [name, number] of Object.entries(sys.Errno)) {
    // Node's table has no name for a few, such as EINPROGRESS.
    assert.ok([name, `E${number}`].includes(new sys.SystemError("call", number).code), name);
  }
});

onLinux("epoll reports each ready descriptor with its tag, until it is deleted", async () => {
  const epoll = new sys.Epoll();
  using first = descriptor(sys.descriptorCalls().eventfd(0, NONBLOCK | CLOEXEC));
  using second = descriptor(sys.descriptorCalls().eventfd(0, NONBLOCK | CLOEXEC));
  const ready = () =>
    Array.from({ length: epoll.wait(0) }, (_, i) => {
      return [epoll.tagAt(i), epoll.fdAt(i), epoll.eventsAt(i)];
    }).sort();
  epoll.add(first.fd, EpollEvent.IN, 1);
  epoll.add(second.fd, EpollEvent.IN, 2);
  assert.deepEqual(ready(), []);
  const woken = epoll.readable();
  sys.descriptorCalls().write(first.fd, BigUint64Array.of(1n), 8);
  await woken;
  epoll.modify(second.fd, EpollEvent.OUT, 3);
  assert.deepEqual(ready(), [[1, first.fd, EpollEvent.IN], [3, second.fd, EpollEvent.OUT]]);
  epoll.delete(first.fd);
  assert.deepEqual(ready(), [[3, second.fd, EpollEvent.OUT]]);
  assert.throws(() => epoll.delete(first.fd), { code: "ENOENT" });
  epoll.close();
});

onLinux("the kernel takes our addresses, and gives each end's back", () => {
  const calls = sys.socketCalls();
  using server = tcp();
  using client = tcp();
  const any = sys.encodeSockaddr({ hostname: "127.0.0.1", port: 0 });
  check("bind", calls.bind(server.fd, any, any.length));
  check("listen", calls.listen(server.fd, 1));
  const bound = sys.socketAddress(server.fd, "local");
  assert.ok(bound.hostname === "127.0.0.1" && bound.port > 0);
  assert.equal(sys.socketAddress(client.fd, "remote"), undefined);
  check("connect", calls.connect(client.fd, sys.encodeSockaddr(bound), any.length));
  assert.deepEqual(sys.socketAddress(client.fd, "remote"), bound);
  assert.equal(sys.takeSocketError(client.fd), 0);
});

onLinux("a socket option is set, and an unknown one throws", () => {
  using socket = tcp();
  sys.setSocketOption(socket.fd, Sock.SOL_SOCKET, Sock.SO_LINGER, 1, 7);
  const value = new Int32Array(2);
  sys.socketCalls().getsockopt(
    socket.fd,
    Sock.SOL_SOCKET,
    Sock.SO_LINGER,
    value,
    Uint32Array.of(8),
  );
  assert.deepEqual([...value], [1, 7]);
  assert.throws(() => sys.setSocketOption(socket.fd, Sock.SOL_SOCKET, 9999, 1), {
    code: "ENOPROTOOPT",
  });
});

onLinux("users and groups are found by name and id", () => {
  const root = { name: "root", uid: 0, gid: 0 };
  assert.deepEqual([sys.findUser("root"), sys.findUser(0), sys.findGroup("root")], [root, root, 0]);
  assert.ok(sys.findUser("nobody").uid > 0 && sys.findUser("nobody").gid > 0);
  assert.deepEqual([sys.findUser("no such"), sys.findGroup("no such")], [undefined, undefined]);
});

onLinux("importing needs no permission, and the obstacle names the one that calls do", async () => {
  assert.equal(sys.ffiObstacle(), undefined);
  const source = 'import { ffiObstacle } from "@netrole/sys/internal"; console.log(ffiObstacle());';
  await using child = script(source, []);
  assert.deepEqual(await child.exited, { code: 0, stdout: "it needs --allow-ffi\n", stderr: "" });
});

onLinux("a closed epoll set never touches the one that has its number", () => {
  const old = new sys.Epoll();
  old.close();
  const epoll = new sys.Epoll();
  using event = descriptor(sys.descriptorCalls().eventfd(1, CLOEXEC));
  assert.throws(() => old.add(event.fd, EpollEvent.IN, 1), { code: "EBADF" });
  old.close();
  assert.equal(epoll.wait(0), 0);
  epoll.close();
});

onLinux("a size that is declared as 32 bits arrives whole, also from optimized code", () => {
  const { send, recv } = sys.socketCalls();
  const [left, right] = sys.socketPair();
  using _left = descriptor(left), _right = descriptor(right);
  const bytes = new Uint8Array(128), wide = new BigInt64Array(1);
  for (let i = 0; i < 30_000; i++) {
    wide[0] = BigInt(1 + i % 100) - (1n << 32n);
    const size = Number(BigInt.asUintN(32, wide[0]));
    if (send(left, bytes, size, 0) !== size || recv(right, bytes, 128, 0) !== size) {
      assert.fail(`Call ${i} went wrong.`);
    }
  }
});

onLinux("a call on another thread keeps a buffer that nothing else refers to", async () => {
  const source = `
    import { descriptorCalls, socketPair, writeAside } from "@netrole/sys/internal";
    const [left, right] = socketPair(), { close, read } = descriptorCalls();
    const written = writeAside(left, new Uint8Array(40 << 20).fill(7));
    for (let i = 0; i < 3; i++) await new Promise((go) => setTimeout(go)).then(() => gc());
    const chunk = new Uint8Array(1 << 20);
    let size = 0;
    while (size < 4 << 20) {
      const count = read(right, chunk, chunk.length);
      if (chunk[0] !== 7 || chunk[count - 1] !== 7) Deno.exit(1);
      size += count;
    }
    close(right);
    console.log(await written >= size);`;
  await using child = script(source, ["-A", "--v8-flags=--expose-gc"]);
  assert.deepEqual(await child.exited, { code: 0, stdout: "true\n", stderr: "" });
});

onLinux("a look-up of a user leaves alone the entry that another thread may be reading", () => {
  const libc = Deno.dlopen("libc.so.6", {
    getpwnam: { parameters: ["buffer"], result: "pointer" },
  });
  const entry = new Deno.UnsafePointerView(libc.symbols.getpwnam(sys.cString("root")));
  assert.equal(sys.findUser("nobody").name, "nobody");
  assert.equal(entry.getUint32(16), 0);
  libc.close();
});

onLinux("a process that has the id of a reaped leader is not signalled", async () => {
  const stranger = new Deno.Command("sleep", { args: ["30"], detached: true }).spawn();
  sys.killGroup(stranger.pid, 9, true);
  sys.killGroup(stranger.pid, 15, false);
  assert.equal((await stranger.status).signal, "SIGTERM");
});
