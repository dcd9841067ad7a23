import { type DBusConnection, DBusError, type Target } from "@netrole/dbus";

/** Where the thermostat is found. */
export const THERMOSTAT = {
  destination: "com.example.Thermostat",
  path: "/com/example/Thermostat",
  interface: "com.example.Thermostat",
} satisfies Target;

/** Runs a small service, so that there is something to bridge. */
export function exportThermostat(bus: DBusConnection): void {
  let target = 20;
  const aimAt = (degrees: number): void => {
    if (degrees >= 5 && degrees <= 30) return void (target = degrees);
    throw new DBusError("com.example.Thermostat.OutOfRange", "The target must be from 5 to 30.");
  };
  const thermostat = bus.export(THERMOSTAT.path, {
    name: THERMOSTAT.interface,
    properties: { Target: { type: "d", get: () => target, set: aimAt } },
    signals: { Boosted: { degrees: "d" } },
    methods: {
      Boost: {
        in: { degrees: "d" },
        out: { target: "d" },
        handler([degrees]: [number]): number {
          aimAt(target + degrees);
          thermostat.emit("Boosted", [degrees]);
          thermostat.changed("Target");
          return target;
        },
      },
    },
  });
}
