// A Veramo wallet with no address, and the Veramo mediator that it collects its messages from.
import { setTimeout as pause } from "node:timers/promises";
import {
  CoordinateMediation, CoordinateMediationV3MediatorMessageHandler, createV3DeliveryRequestMessage,
  createV3MediateRequestMessage, createV3RecipientUpdateMessage, PickupMediatorMessageHandler,
  PickupRecipientMessageHandler, RoutingMessageHandler, UpdateAction,
} from "@veramo/did-comm";
import { KeyValueStore } from "@veramo/kv-store";
import { MediationManagerPlugin } from "@veramo/mediation-manager";
import { asWallet, newAgent, newDID, send, serve, tapListener } from "./veramo-agent.mjs";

/** @import { Message, Wallet } from "../wallet.mjs" */
/** @import { Agent } from "./veramo-agent.mjs" */

/** @returns {Promise<string>} The DID of a mediator that serves anyone who asks. */
async function startMediator() {
  const stores = Array.from({ length: 3 }, () => new KeyValueStore({ store: new Map() }));
  const handlers = [
    new CoordinateMediationV3MediatorMessageHandler(), new RoutingMessageHandler(), new PickupMediatorMessageHandler(),
  ];
  const agent = newAgent(handlers, [new MediationManagerPlugin(true, ...stores)]);
  return newDID(agent, await serve(agent));
}

/**
 * Asks the mediator for messages until the process ends.
 * @param {Agent} agent
 * @param {string} did
 * @param {string} mediator
 * @returns {Promise<never>}
 */
async function collect(agent, did, mediator) {
  for (;;) {
    await send(agent, createV3DeliveryRequestMessage(did, mediator));
    await pause(300);
  }
}

/**
 * @param {(message: Message) => void} receive Takes each message that the agent opens.
 * @returns {Promise<Wallet>}
 */
export async function create(receive) {
  const mediator = await startMediator();
  const agent = newAgent([new PickupRecipientMessageHandler()], [tapListener(receive)]);
  const did = await newDID(agent, mediator);
  const { returnMessage } = await send(agent, createV3MediateRequestMessage(did, mediator));
  if (returnMessage?.type !== CoordinateMediation.MEDIATE_GRANT) throw new Error("the mediator did not grant mediation");
  await send(agent, createV3RecipientUpdateMessage(did, mediator, [{ recipient_did: did, action: UpdateAction.ADD }]));
  void collect(agent, did, mediator);
  return asWallet(agent, did);
}
