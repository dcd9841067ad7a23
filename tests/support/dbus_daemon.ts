import { needs } from "./needs.ts";
import { Child, run, scratch } from "./processes.ts";

export const NEEDS_DAEMON = [needs.linux(), needs.program("dbus-daemon")];

/**
 * Starts a bus of the test's own, which can start no service. `env` makes it both the session bus
 * and the system bus of a child, so that nothing can reach the machine's.
 */
export async function privateBus({ listen, settings = "<auth>EXTERNAL</auth>" } = {}) {
  const folder = scratch();
  const config = `${folder.path}/bus.conf`;
  Deno.writeTextFileSync(
    config,
    `<busconfig>
      <listen>${listen ?? `unix:path=${folder.path}/bus`}</listen>${settings}
      <policy context="default">
        <allow send_destination="*" eavesdrop="true"/><allow eavesdrop="true"/><allow own="*"/>
      </policy>
      <limit name="max_replies_per_connection">10000</limit>
    </busconfig>`,
  );
  const daemon = new Child("dbus-daemon", [
    "--config-file",
    config,
    "--print-address",
    "--nosyslog",
  ]);
  const dispose = async () => {
    await daemon[Symbol.asyncDispose]();
    folder[Symbol.dispose]();
  };
  const [, address] = await daemon.waitFor(/^((?:unix|tcp):.*)\n/m).catch(async (error) => {
    await dispose();
    throw error;
  });
  const env = {
    DBUS_SESSION_BUS_ADDRESS: address,
    DBUS_SYSTEM_BUS_ADDRESS: address,
    LC_ALL: "C.UTF-8",
  };
  return {
    address,
    daemon,
    env,
    folder: folder.path,
    run: (program, ...args) => run(program, args, { env }),
    start: (program, ...args) => new Child(program, args, { env }),
    [Symbol.asyncDispose]: dispose,
  };
}
