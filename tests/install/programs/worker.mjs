import { serve } from "@netrole/h1";

export default () => serve({ port: 0, fetch: () => new Response("from a worker") });
