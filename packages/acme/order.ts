import acme, { type Authorization, type Client } from "acme-client";
import type { Context } from "@netrole/core";
import { sleep } from "@netrole/core/internal";
import { serve } from "@netrole/h1";
import type { Challenges } from "./challenges.ts";
import { AcmeError } from "./errors.ts";
import type { AcmeOptions } from "./options.ts";
import { describeProblem, type Problem, Transport } from "./transport.ts";

/** RFC 5280 §A.1: `ub-common-name`. */
const MAX_COMMON_NAME = 64;

/** What one order needs. */
export interface OrderSettings {
  readonly context: Context;
  readonly options: AcmeOptions;
  readonly accountKey: string;
  readonly key: string;
  readonly challenges: Challenges;
  readonly signal: AbortSignal;
}

/** Takes one order from the account to the download (RFC 8555 §7.4), and returns the chain. */
export async function orderCertificate(settings: OrderSettings): Promise<string> {
  const { context, options, accountKey, key, signal } = settings;
  const { names } = options;
  const client = new acme.Client({ directoryUrl: options.directory, accountKey });
  const transport = new Transport(context, options.ca, signal);
  transport.carry(client);

  await register(client, options);
  const identifiers = names.map((value) => ({ type: "dns", value }));
  let order = await client.createOrder({ identifiers });
  if (order.authorizations.length > names.length) {
    throw new AcmeError("bad_response", "The authority asks for more proofs than there are names.");
  }
  // One at a time, as each takes connections and a nonce.
  const authorizations = async (): Promise<Authorization[]> => {
    const all: Authorization[] = [];
    for (const url of order.authorizations) {
      all.push(...await client.getAuthorizations({ ...order, authorizations: [url] }));
    }
    return all;
  };
  const waitWhile = async (status: string): Promise<void> => {
    for (let wait = 250; order.status === status; wait = Math.min(wait * 2, 5000)) {
      await sleep(context, Math.max(wait, transport.retryAfter ?? 0), signal);
      order = await client.getOrder(order);
    }
  };

  if (order.status === "pending") {
    await prove(client, await authorizations(), settings, () => waitWhile("pending"));
  }
  if (order.status === "invalid") throw challengeFailure(await authorizations(), order.error);
  const commonName = names.find((name) => name.length <= MAX_COMMON_NAME);
  const request = { ...options.subject, commonName, altNames: [...names] };
  const [, csr] = await acme.crypto.createCsr(request, key);
  order = await client.finalizeOrder(order, csr);
  await waitWhile("processing");
  if (order.status !== "valid") {
    throw new AcmeError("refused", `The order failed. ${describeProblem(order.error)}`);
  }
  return await client.getCertificate(order);
}

/** Makes the key's account, or finds it. */
async function register(client: Client, { agreeToTerms, email }: AcmeOptions): Promise<void> {
  const account = { termsOfServiceAgreed: agreeToTerms };
  // The public call goes on to update an account that exists, and an empty update may be refused.
  const { api } = client as unknown as { api: Pick<Client, "createAccount"> };
  if (email === undefined) await api.createAccount(account);
  else await client.createAccount({ ...account, contact: [`mailto:${email}`] });
}

/** Answers the challenges until `judged` settles. */
async function prove(
  client: Client,
  authorizations: Authorization[],
  { context, options, challenges }: OrderSettings,
  judged: () => Promise<void>,
): Promise<void> {
  const listener = options.challenge &&
    await serve({ port: 80, ...options.challenge, context, fetch: challenges.fetch });
  try {
    for (const { status, identifier, challenges: offered } of authorizations) {
      if (status !== "pending") continue;
      const challenge = offered.find(({ type }) => type === "http-01");
      if (!challenge) {
        const message = `The authority offers no HTTP-01 challenge for ${identifier.value}.`;
        throw new AcmeError("challenge_failed", message);
      }
      challenges.set(challenge.token, await client.getChallengeKeyAuthorization(challenge));
      if (challenge.status === "pending") await client.completeChallenge(challenge);
    }
    await judged();
  } finally {
    challenges.clear();
    await listener?.close({ timeout: 0 });
  }
}

function challengeFailure(authorizations: Authorization[], problem?: Problem): AcmeError {
  const failed = authorizations.find(({ status }) => status === "invalid");
  const reason = failed?.challenges.find(({ error }) => error)?.error ?? problem;
  const name = failed?.identifier.value ?? "a name";
  const message = `The authority could not verify ${name}. ${describeProblem(reason)} ` +
    'Port 80 of that name must reach "fetch", "wrap" or the "challenge" listener.';
  return new AcmeError("challenge_failed", message);
}
