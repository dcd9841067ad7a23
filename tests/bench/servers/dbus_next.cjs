// `ADDRESS serve`, or `ADDRESS call IN_FLIGHT`, on dbus-next's low-level interface.

const process = require("node:process");
const { Message, sessionBus } = require("dbus-next");
const { keepCalling, TARGET } = require("../clients/dbus_loop.cjs");

const [busAddress, mode, inFlight] = process.argv.slice(2);
const { destination, path, interface: name } = TARGET;
const bus = sessionBus({ busAddress });

if (mode === "serve") {
  bus.addMethodHandler((call) => {
    if (call.path !== path || call.interface !== name || call.member !== "Echo") return false;
    bus.send(Message.newMethodReturn(call, "su", call.body));
    return true;
  });
  bus.requestName(destination, 0).then(() => console.log("Serving"));
} else {
  keepCalling(async (...body) => {
    const call = { destination, path, interface: name, member: "Echo", signature: "su", body };
    return (await bus.call(new Message(call))).body;
  }, Number(inFlight));
}
