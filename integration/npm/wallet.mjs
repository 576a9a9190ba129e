// Plays a wallet that scans an invitation, with one whole agent from ./wallets. The agent
// resolves, packs, sends and opens by itself; this file only writes the TAP bodies. It prints
// its DID, reads its order from the standard input, and then prints each answer.
import { randomUUID } from "node:crypto";
import { EventEmitter, on, once } from "node:events";
import { createInterface } from "node:readline";

/**
 * @typedef {object} Message A DIDComm plaintext message.
 * @property {string} id
 * @property {string} type
 * @property {string} from
 * @property {string[]} [to]
 * @property {string} [thid]
 * @property {string} [pthid]
 * @property {Record<string, any>} body
 *
 * @typedef {object} Wallet What each module in ./wallets makes.
 * @property {string} did
 * @property {(url: string) => Promise<{id: string, from: string}>} scan Reads an invitation.
 * @property {(message: Message) => Promise<void>} send
 */

const TAP = "https://tap.rsvp/schema/1.0";

/** @param {unknown} value */
function print(value) {
  console.log(JSON.stringify(value));
}

const arrivals = new EventEmitter();
const inbox = on(arrivals, "message");
const { create } = await import(`./wallets/${process.argv[2]}.mjs`);
/** @type {Wallet} */
const wallet = await create((message) => arrivals.emit("message", message));

print({ did: wallet.did });
const [line] = await once(createInterface({ input: process.stdin }), "line");
const order = JSON.parse(line);
const invitation = await wallet.scan(order.invitation);
print({ inviter: invitation.from });

/**
 * Sends a TAP request to the inviter, and prints the answer.
 * @param {string} kind
 * @param {Record<string, unknown>} body
 * @param {string} pthid
 * @returns {Promise<Message>} The answer.
 */
async function ask(kind, body, pthid) {
  const id = randomUUID();
  await wallet.send({
    id, pthid, type: `${TAP}#${kind}`, from: wallet.did, to: [invitation.from],
    body: { "@context": TAP, "@type": kind, ...body },
  });
  print({ sent: id });
  const [answer] = (await inbox.next()).value;
  print({ type: answer.type, from: answer.from, thid: answer.thid, body: answer.body });
  return answer;
}

const agents = [{ "@id": wallet.did, for: wallet.did }];
const principal = { "@id": order.customer };
const constraints = { limits: { per_day: "150", currency: "USD" } };
const approval = await ask("Connect", { requester: { "@id": wallet.did }, principal, agents, constraints }, invitation.id);
const transfer = { asset: order.asset, amount: "100", originator: principal, agents };
await ask("Transfer", transfer, approval.body.connection.id);
await ask("Transfer", transfer, approval.body.connection.id);
