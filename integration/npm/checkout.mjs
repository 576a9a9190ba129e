// Plays a wallet, or a merchant, with @taprsvp/agent's own message builders and
// signatures. It prints its DID, then takes one order from each line of the
// standard input, and prints each message of the node's that it opens.
import { on, once } from "node:events";
import { createServer } from "node:http";
import { createInterface } from "node:readline";
import { text } from "node:stream/consumers";
import {
  createAuthorizeMessage, createConnectMessage, createDIDCommMessage, createPaymentMessage, createSettleMessage,
} from "@taprsvp/agent";
import { create } from "./peers/taprsvp.mjs";

/**
 * @typedef {object} Order
 * @property {"pay" | "bill"} action
 * @property {string} did The node's DID.
 * @property {string} endpoint The node's HTTP address.
 * @property {string} asset The asset to pay in, or to ask for.
 * @property {string} [link] What the QR code of a Payment holds.
 * @property {boolean} [authorize] Whether to send an Authorize before paying.
 * @property {string} [settlementId] The id to report for a payment.
 * @property {string} [customer] The principal to bill.
 * @property {string} [address] Where a bill is to be paid.
 */

/** @typedef {{ id: string, type: string, from: string, thid?: string, body: any }} Message */

const TAP = "https://tap.rsvp/schema/1.0";
const peer = await create();

const server = createServer(async (request, response) => {
  const envelope = await text(request);
  response.writeHead(202).end();
  server.emit("envelope", envelope);
}).listen(0, "127.0.0.1");
await once(server, "listening");
const envelopes = on(server, "envelope");
const { port } = /** @type {import("node:net").AddressInfo} */ (server.address());
const agents = [{ "@id": peer.did, for: peer.did, serviceUrl: `http://127.0.0.1:${port}/` }];

/** @param {unknown} value */
function print(value) {
  console.log(JSON.stringify(value));
}

/**
 * Verifies a signed message, and prints it.
 * @param {string} envelope
 * @returns {Promise<Message>}
 */
async function open(envelope) {
  const { message } = await peer.unpack(envelope);
  print({ type: message.type, from: message.from, body: message.body });
  return message;
}

/**
 * Waits for the node's next message, which must be in a thread.
 * @param {string} thread
 * @returns {Promise<Message>}
 */
async function receive(thread) {
  const { value: [envelope] } = await envelopes.next();
  const message = await open(envelope);
  if (message.thid !== thread) throw new Error(`the answer is in the thread ${message.thid}`);
  return message;
}

/**
 * @param {Order} order
 * @param {Message} message
 */
async function send(order, message) {
  const response = await fetch(order.endpoint, { method: "POST", body: await peer.pack(message) });
  if (response.status !== 202) throw new Error(`${response.status} ${await response.text()}`);
}

/**
 * Follows a short link, and returns its Payment. That must verify, and fail once it is altered.
 * @param {string} link
 * @returns {Promise<Message>}
 */
async function scan(link) {
  const response = await fetch(link, { headers: { accept: "application/json" } });
  const signed = (await response.json()).attachments[0].data.json;
  const payment = await open(JSON.stringify(signed));
  const cheaper = Buffer.from(signed.payload, "base64url").toString().replace('"amount":"20"', '"amount":"2"');
  const forgery = JSON.stringify({ ...signed, payload: Buffer.from(cheaper).toString("base64url") });
  print({ forgery: await peer.unpack(forgery).then(() => "accepted", () => "refused") });
  return payment;
}

/**
 * Pays a scanned Payment, at the address that the merchant gives for the asset or else at the Payment's own.
 * @param {Order} order
 */
async function pay(order) {
  const payment = await scan(String(order.link));
  if (!payment.body.supportedAssets.includes(order.asset)) throw new Error(`the Payment does not take ${order.asset}`);
  const reply = { from: peer.did, to: [payment.from], transaction_id: payment.id };
  let address = payment.body.fallbackSettlementAddresses?.[0];
  if (order.authorize) {
    // A did:key has no address, so the wallet lists itself with one.
    const body = { "@context": TAP, "@type": "AddAgents", agents };
    await send(order, await createDIDCommMessage({ ...reply, type: `${TAP}#AddAgents`, thid: payment.id, body }));
    await send(order, await createAuthorizeMessage({ ...reply, settlement_asset: order.asset }));
    address = (await receive(payment.id)).body.settlementAddress;
  }
  await send(order, await createSettleMessage({ ...reply, settlement_address: address, settlement_id: order.settlementId }));
  print({ paid: address });
}

/**
 * Asks for a connection, and sends a Payment with no customer on it.
 * @param {Order} order
 */
async function bill(order) {
  const common = { from: peer.did, to: [order.did], agents };
  const merchant = { "@id": peer.did };
  const connect = await createConnectMessage({
    ...common, requester: merchant, principal: { "@id": order.customer },
    constraints: { limits: { per_day: "50", currency: "USD" } },
  });
  await send(order, connect);
  print({ connection: connect.id });
  const approval = await receive(connect.id);
  const payment = await createPaymentMessage({
    ...common, merchant, asset: order.asset, amount: "20", settlement_address: order.address,
    pthid: approval.body.connection.id,
  });
  await send(order, payment);
  print({ payment: payment.id });
  await receive(payment.id); // the Authorize
  await receive(payment.id); // the Settle
}

print({ did: peer.did });
for await (const line of createInterface({ input: process.stdin })) {
  /** @type {Order} */
  const order = JSON.parse(line);
  await { pay, bill }[order.action](order);
}
process.exit(0);
