// An Identus edge agent. The SDK has neither a store nor a server, so this file gives it both.
import { text } from "node:stream/consumers";
import { Agent, Apollo, Domain, Pluto } from "@hyperledger/identus-sdk";
import { listen } from "./listen.mjs";

/** @import { Message, Wallet } from "../wallet.mjs" */

/**
 * Tells whether a row fits a selector of the kinds that Pluto writes.
 * @param {Record<string, unknown>} row
 * @param {Record<string, any>} selector
 * @returns {boolean}
 */
function matches(row, selector) {
  return Object.entries(selector).every(([name, want]) => {
    if (name === "$or") return want.some((part) => matches(row, part));
    if (name === "$and") return want.every((part) => matches(row, part));
    return row[name] === want;
  });
}

/** @returns {Pick<Pluto.Store, "insert" | "query">} A store in memory. */
function memoryStore() {
  const rows = [];
  return {
    insert: async (table, row) => void rows.push({ table, row }),
    query: async (table, query) =>
      rows.filter((entry) => entry.table === table && matches(entry.row, query?.selector ?? {})).map((entry) => entry.row),
  };
}

/**
 * @param {(message: Message) => void} receive Takes each message that the agent opens.
 * @returns {Promise<Wallet>}
 */
export async function create(receive) {
  // Without this option, the SDK asks a public host about each did:prism.
  const resolverEndpoint = await listen((_, response) => response.writeHead(404).end());
  const apollo = new Apollo();
  const agent = Agent.initialize({ apollo, pluto: new Pluto(memoryStore(), apollo), options: { resolverEndpoint } });
  await agent.start();

  const address = await listen(async (request, response) => {
    const message = await agent.mercury.unpackMessage(await text(request));
    response.writeHead(202).end();
    receive({ id: message.id, type: message.piuri, from: message.from.toString(), thid: message.thid, body: message.body });
  });
  const endpoint = new Domain.DIDDocument.ServiceEndpoint(address, ["didcomm/v2"]);
  const did = await agent.createNewPeerDID([new Domain.DIDDocument.Service("#didcomm-1", ["DIDCommMessaging"], endpoint)], false);

  return {
    did: did.toString(),
    scan: (url) => agent.parseOOBInvitation(new URL(url)),
    async send({ id, type, to, pthid, body }) {
      const message = new Domain.Message(body, id, type, did, Domain.DID.fromString(to[0]));
      message.pthid = pthid;
      await agent.sendMessage(message);
    },
  };
}
