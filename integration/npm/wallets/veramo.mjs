// A Veramo wallet with an address of its own.
import { asWallet, newAgent, newDID, serve, tapListener } from "./veramo-agent.mjs";

/** @import { Message, Wallet } from "../wallet.mjs" */

/**
 * @param {(message: Message) => void} receive Takes each message that the agent opens.
 * @returns {Promise<Wallet>}
 */
export async function create(receive) {
  const agent = newAgent([], [tapListener(receive)]);
  return asWallet(agent, await newDID(agent, await serve(agent)));
}
