import { ConnectionError, type Service } from "@netrole/core";
import { raw } from "@netrole/raw";
import { WHOLE } from "../backend.ts";
import type { AcceptedStream, Acceptor } from "./accepted.ts";

/** The raw role, whose connections become streams of the acceptor that `find` gives. */
export function rawStreams(find: () => Acceptor | undefined): Service {
  return raw<Uint8Array, AcceptedStream | undefined>({
    borrow: true,
    open(socket): void {
      socket.data = find()?.open({
        kind: "raw",
        remoteAddress: socket.remoteAddress,
        tls: socket.tls,
        write: (bytes) => socket.send(bytes) === "congested" ? socket.ready : undefined,
        setRef: (ref) => ref ? socket.ref() : socket.unref(),
        pause: () => socket.pause(),
        resume: () => socket.resume(),
        close: (failed) => failed ? socket.terminate() : socket.close(),
      });
      if (socket.data) socket.data.start();
      else socket.terminate();
    },
    message: (socket, bytes) => socket.data?.backend.receive(bytes, WHOLE, false),
    end: (socket) => void socket.data?.drained(),
    shutdown: (socket) => void socket.data?.close().catch(() => {}),
    close: (socket, reason) =>
      socket.data?.lost(reason.fault === "none" ? undefined : new ConnectionError(reason)),
  });
}
