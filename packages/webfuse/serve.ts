import { checkOptions, is, pickOptions, type Rules } from "@netrole/core/internal";
import type { Filesystem } from "@netrole/fuse/filesystem";
import { h1 } from "@netrole/h1";
import { files } from "@netrole/mounts";
import { listen, type Listener, type ListenSettings } from "@netrole/net";
import { LISTEN_SETTING_RULES } from "@netrole/net/internal";
import { ws } from "@netrole/ws";
import { providerPage } from "./page.ts";
import { webfuse, WEBFUSE_RULES, type WebfuseOptions } from "./service.ts";

/** Options for {@linkcode serve}. */
export interface ServeOptions extends WebfuseOptions, ListenSettings {
  /** A folder to serve over HTTP. `/?provider` stays the browser's provider. @default the page */
  docroot?: string;
}

/** A listening webfuse2 service. */
export interface Server extends Listener {
  /** The files of the present provider, to mount. With none it is an empty folder. */
  readonly filesystem: Filesystem;
}

const RULES: Rules<ServeOptions> = {
  ...WEBFUSE_RULES,
  ...LISTEN_SETTING_RULES,
  docroot: is.string,
};

/** Listens for webfuse2 providers, and serves the page on which a browser becomes one. */
export async function serve(options: ServeOptions): Promise<Server> {
  checkOptions("serve", options, RULES);
  const { filesystem, protocol } = webfuse(pickOptions<WebfuseOptions>(options, WEBFUSE_RULES));
  const documents = options.docroot === undefined ? undefined : files(options.docroot);
  const http = h1({
    fetch(request, info) {
      const { pathname, search } = new URL(request.url);
      if (pathname === "/" && (!documents || search === "?provider")) return providerPage(request);
      return documents?.(request, info) ?? new Response("Not found.\n", { status: 404 });
    },
  });
  const settings = pickOptions<ListenSettings>(options, LISTEN_SETTING_RULES);
  const listener = await listen({ ...settings, roles: [http, ws({ protocols: [protocol] })] });
  return Object.assign(listener, { filesystem });
}
