/** Enhanced authentication (MQTT 5 §4.12), on the broker. */

import { isThenable } from "@netrole/core/internal";
import { encodeOutcome, readOutcome } from "../codec/control.ts";
import { AUTH } from "../codec/packet_type.ts";
import type { Properties } from "../codec/properties.ts";
import type { Reader } from "../codec/reader.ts";
import { Reason, refusal, violation } from "../codec/reason.ts";
import type { Link } from "./link.ts";
import type { AuthenticationAnswer } from "./options.ts";

/** SCRAM takes two. The limit keeps a stranger from staying for ever. */
const MAX_STEPS = 16;

/** Runs an exchange from its first step. `accepted` gets the properties that close it. */
export function runExchange(
  link: Link,
  data: Uint8Array | undefined,
  accepted: (properties: Properties) => void,
  index: number = 0,
): void {
  const { authenticateStep, handshakeTimeout } = link.hub.settings;
  const client = link.client!;
  const method = client.properties.authenticationMethod!;
  if (!authenticateStep) throw refusal(Reason.badAuthenticationMethod);
  if (index === MAX_STEPS) throw refusal(Reason.quotaExceeded);
  const properties: Properties = { authenticationMethod: method };
  let more = false;
  const verdictOf = (answer: AuthenticationAnswer): boolean | number => {
    if (typeof answer !== "object" || answer === null) return answer;
    more = "challenge" in answer;
    properties.authenticationData = "challenge" in answer ? answer.challenge : answer.accept;
    return properties.authenticationData instanceof Uint8Array;
  };
  const answer = authenticateStep(client, { method, data, index });
  const verdict = isThenable(answer) ? Promise.resolve(answer).then(verdictOf) : verdictOf(answer);
  link.decide(verdict, (reasonCode) => {
    if (reasonCode !== Reason.success) throw refusal(reasonCode);
    if (!more) return accepted(properties);
    link.nextStep = (data) => runExchange(link, data, accepted, index + 1);
    if (!link.session) link.wsi.setTimeout(handshakeTimeout);
    sendAuth(link, Reason.continueAuthentication, properties);
  });
}

/** Takes an AUTH, which answers a challenge or starts the exchange again. */
export function receiveAuth(link: Link, body: Reader): void {
  const { reasonCode, properties } = readOutcome(body, link.version, AUTH);
  const { authenticationMethod: method, authenticationData: data } = properties;
  if (method === undefined || method !== link.client!.properties.authenticationMethod) {
    throw violation("an AUTH does not name the method of its CONNECT");
  }
  const { nextStep } = link;
  if (reasonCode !== (nextStep ? Reason.continueAuthentication : Reason.reauthenticate)) {
    throw violation("an AUTH came out of turn");
  }
  link.nextStep = undefined;
  if (nextStep) nextStep(data);
  else runExchange(link, data, (last) => sendAuth(link, Reason.success, last));
}

function sendAuth(link: Link, reasonCode: number, properties: Properties): void {
  link.output.write(encodeOutcome(5, AUTH, { reasonCode, properties }));
}
