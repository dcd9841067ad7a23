import { networkInterfaces } from "node:os";
import { type Address, type CloseReason, formatAddress, Sul } from "@netrole/core";
import type { Binding, Loop } from "@netrole/core/internal";
import type { RouteSource } from "./dial/route_source.ts";
import { systemFailure } from "./system_failure.ts";

/** Where an {@linkcode InterfaceBinding} listens, and how. */
export interface InterfacePlan {
  readonly loop: Loop;
  readonly name: string;
  readonly port: number;
  /** Tells of changes. Without it, the interface is looked at every second. */
  readonly routes: RouteSource | undefined;
  bind(address: Address): Promise<Binding | CloseReason>;
}

/** Microseconds between looks, when nothing tells of changes or an address could not be bound. */
const INTERVAL = 1_000_000;
/** An entry this far off only serves to keep the process alive. */
const NEVER = 2 ** 50;

/** Listens on each address that an interface has, for as long as it has it. */
export class InterfaceBinding implements Binding {
  readonly #plan: InterfacePlan;
  readonly #bindings = new Map<string, Binding>();
  #warned = new Set<string>();
  #port: number;
  #next: Sul;
  #ref = true;
  #closed = false;
  #updating: Promise<unknown> = Promise.resolve();
  #unsubscribe: (() => void) | undefined;

  /** An interface that is missing or down is waited for. Any other obstacle now is a failure. */
  static async open(plan: InterfacePlan): Promise<Binding | CloseReason> {
    const binding = new InterfaceBinding(plan);
    const first = binding.#updating = binding.#update();
    binding.#unsubscribe = plan.routes?.subscribe(binding.#look);
    const [failure] = (await first).values();
    if (failure) binding.close();
    return failure ?? binding;
  }

  private constructor(plan: InterfacePlan) {
    this.#plan = plan;
    this.#port = plan.port;
    this.#next = new Sul(plan.loop.scheduler, () => this.#look());
  }

  /** Its first address, or the unspecified one while it has none. */
  get address(): Address {
    const [first] = this.#bindings.values();
    return first?.address ?? { transport: "tcp", hostname: "0.0.0.0", port: this.#port };
  }

  setRef(ref: boolean): void {
    this.#ref = ref;
    const { due } = this.#next;
    this.#next.cancel();
    this.#next = new Sul(this.#plan.loop.scheduler, this.#look, { ref });
    this.#next.scheduleAt(due);
    for (const binding of this.#bindings.values()) binding.setRef(ref);
  }

  close(): void {
    this.#closed = true;
    this.#next.cancel();
    this.#unsubscribe?.();
    for (const binding of this.#bindings.values()) binding.close();
  }

  readonly #look = (): void => {
    this.#updating = this.#updating.then(async () => {
      if (this.#closed) return;
      const failures = await this.#update();
      for (const [where, { message }] of failures) {
        if (!this.#warned.has(where)) {
          this.#plan.loop.log.warn(`Cannot listen on ${where}. ${message}`);
        }
      }
      this.#warned = new Set(failures.keys());
    });
  };

  async #update(): Promise<Map<string, CloseReason>> {
    const failures = new Map<string, CloseReason>();
    let wanted: string[];
    try {
      wanted = addressesOf(this.#plan);
    } catch (error) {
      failures.set(this.#plan.name, systemFailure(error));
      wanted = [...this.#bindings.keys()];
    }
    for (const [hostname, binding] of this.#bindings) {
      if (wanted.includes(hostname)) continue;
      binding.close();
      this.#bindings.delete(hostname);
    }
    for (const hostname of wanted) {
      if (this.#bindings.has(hostname) || this.#closed) continue;
      const address: Address = { transport: "tcp", hostname, port: this.#port };
      const outcome = await this.#plan.bind(address);
      if (!("code" in outcome)) this.#keep(hostname, outcome);
      // An IPv6 address cannot be bound until duplicate address detection has passed it.
      else if (outcome.code !== "address_unavailable") {
        failures.set(formatAddress(address), outcome);
      }
    }
    const settled = this.#plan.routes && wanted.every((hostname) => this.#bindings.has(hostname));
    if (!this.#closed) this.#next.schedule(settled ? NEVER : INTERVAL);
    return failures;
  }

  #keep(hostname: string, binding: Binding): void {
    if (this.#closed) return binding.close();
    this.#bindings.set(hostname, binding);
    binding.setRef(this.#ref);
    if (binding.address.transport === "tcp") this.#port = binding.address.port;
  }
}

function addressesOf({ loop, name, routes }: InterfacePlan): string[] {
  const entries = routes?.sources(name) ?? new Map(Object.entries(networkInterfaces())).get(name);
  // A link-local address means nothing without its zone, which Deno's `node:net` cannot bind.
  const zones = loop.driver !== "portable" || typeof Deno === "undefined";
  return (entries ?? []).flatMap(({ address }) =>
    !/^fe[89ab].:/.test(address) ? [address] : zones ? [`${address}%${name}`] : []
  );
}
