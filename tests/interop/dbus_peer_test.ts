import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { connect } from "@netrole/dbus";
import { countedFile, EVERY_TYPE } from "../support/dbus.ts";
import { REAL_DRIVERS, testOn } from "../support/drivers.ts";
import { needs } from "../support/needs.ts";
import { Child, scratch } from "../support/processes.ts";

// The system's own, which is the one that sees the system's modules.
const PYTHON = "/usr/bin/python3";
const TARGET = { path: "/peer", interface: "com.example.Peer" };

const GDBUS_SERVER = `
import os, sys
from gi.repository import Gio, GLib
info = Gio.DBusNodeInfo.new_for_xml("""<node><interface name="com.example.Peer">
  <method name="Echo"><arg type="v"/><arg type="v" direction="out"/></method>
  <method name="Read"><arg type="h"/><arg type="s" direction="out"/></method>
  <signal name="Echoed"/></interface></node>""").interfaces[0]
def call(peer, sender, path, interface, member, args, invocation):
    if member == "Read":
        fd = invocation.get_message().get_unix_fd_list().get(args[0])
        args = GLib.Variant("(s)", (os.pread(fd, 100, 0).decode(),))
    else:
        peer.emit_signal(None, path, interface, "Echoed", None)
    invocation.return_value(args)
peers = []
def accept(server, peer):
    peers.append(peer)
    peer.register_object("/peer", info, call)
    return True
server = Gio.DBusServer.new_sync("unix:path=" + sys.argv[1], 0, Gio.dbus_generate_guid())
server.connect("new-connection", accept)
server.start()
print(server.get_client_address(), flush=True)
GLib.MainLoop().run()
`;

function needsGio() {
  const found = spawnSync(PYTHON, ["-c", "from gi.repository import Gio"]).status === 0;
  return found ? undefined : "python3-gi is not installed";
}

testOn(REAL_DRIVERS, "GDBus's peer-to-peer server is called and heard", async ({ context }) => {
  using folder = scratch();
  await using server = new Child(PYTHON, ["-c", GDBUS_SERVER, `${folder.path}/socket`]);
  const [, address] = await server.waitFor(/^(unix:.*)\n/m);
  for (const byteOrder of ["little", "big"]) {
    await using peer = await connect(address, { context, peer: true, byteOrder });
    const proxy = await peer.proxy(TARGET);
    let echoed = 0;
    await proxy.subscribe("Echoed", () => echoed++);
    assert.deepEqual(await proxy.methods.Echo(EVERY_TYPE), EVERY_TYPE);
    assert.equal(echoed, 1);
    using file = countedFile("passed");
    if (context.driver === "linux") assert.equal(await proxy.methods.Read(file.fd), "passed");
    // This server never closes its end.
    await peer.close({ timeout: 4000 });
    assert.equal((await peer.closed).code, "done");
  }
}, [needs.linux() ?? needsGio()]);
