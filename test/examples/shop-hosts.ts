/** The two places where a test can run an instance of the shop. */

import type { Store } from "earnest-store";
import { compiled } from "../support/build.js";
import { gate } from "../support/engines.js";
import { Child } from "../support/processes.js";
import { type Commands, type InstanceSettings, openInstance } from "./shop-instance.js";
import type { ProcessCommands } from "./shop-process.js";

/** Once it has crashed, its calls are rejected. */
export interface Instance {
  request(path: string, init?: RequestInit): Promise<Response>;
  call<Name extends keyof Commands>(
    name: Name,
    ...args: Parameters<Commands[Name]>
  ): Promise<Awaited<ReturnType<Commands[Name]>>>;
  hasCrashed(): boolean;
  stop(): Promise<void>;
}

export type Host = (settings: InstanceSettings) => Promise<Instance>;

export function inThisProcess(store: Store): Host {
  return async (settings) => {
    let hasCrashed = false;
    const death = gate();
    const shop = await openInstance(store, settings, () => {
      hasCrashed = true;
      death.open();
    });
    const unlessDead = <Value>(work: () => Promise<Value>) =>
      Promise.race([
        death.opened.then(() => Promise.reject(new Error("It crashed."))),
        ...(hasCrashed ? [] : [work()]),
      ]);
    return {
      request: (path, init) => unlessDead(() => shop.fetch(new Request(`http://127.0.0.1${path}`, init))),
      call: (name, ...args) => unlessDead(() => Reflect.apply(shop.commands[name], undefined, args)),
      hasCrashed: () => hasCrashed,
      stop: async () => (hasCrashed ? undefined : shop.close()),
    };
  };
}

export type ShopProcess = Child<ProcessCommands>;

/** @param idle Processes that have survived an earlier test. They are used again, since starting one is slow. */
export function inChildProcess(path: string, idle: ShopProcess[]): Host {
  return async (settings) => {
    const script = compiled("test/examples/shop-process.ts");
    const child = idle.pop() ?? new Child<ProcessCommands>(script, {});
    await child.ready;
    await child.call("open", path, settings);
    const url = `http://127.0.0.1:${await child.call("port")}`;
    return {
      request: (route, init) =>
        fetch(url + route, { ...init, redirect: "manual" }).catch(async (error) => {
          // The socket closes before the exit is seen, and `hasCrashed` must be true by the time that this rejects.
          await child.call("port");
          throw error;
        }),
      call: (name, ...args) => child.call("run", name, args),
      hasCrashed: () => child.process.signalCode === "SIGKILL",
      async stop() {
        if (!child.alive) return;
        idle.push(child);
        await child.call("close");
      },
    };
  };
}
