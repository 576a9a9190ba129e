// Plays a requester against a running node, with one implementation's own
// packing and unpacking. It prints its DID, reads the node's details from the
// standard input, and then prints each answer that it opens.
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { createInterface } from "node:readline";
import { text } from "node:stream/consumers";

const TAP = "https://tap.rsvp/schema/1.0";
const peer = await (await import(`./peers/${process.argv[2]}.mjs`)).create();
const print = (value) => console.log(JSON.stringify(value));

const server = createServer(async (request, response) => {
  const envelope = await text(request);
  response.writeHead(202).end();
  server.emit("envelope", envelope);
}).listen(0, "127.0.0.1");
await once(server, "listening");

print({ did: peer.did });
const [line] = await once(createInterface({ input: process.stdin }), "line");
const node = JSON.parse(line);

async function report(envelope) {
  const { message, proof } = await peer.unpack(envelope);
  print({ type: message.type, from: message.from, body: message.body, proof });
  return message;
}

async function ask(kind, body, pthid) {
  const message = {
    id: randomUUID(), type: `${TAP}#${kind}`, from: peer.did, to: [node.did], pthid,
    created_time: Math.floor(Date.now() / 1000), body: { "@context": TAP, "@type": kind, ...body },
  };
  const answered = once(server, "envelope");
  const response = await fetch(node.endpoint, { method: "POST", body: await peer.pack(message) });
  if (response.status !== 202) throw new Error(`${response.status} ${await response.text()}`);
  const answer = await report((await answered)[0]);
  if (answer.thid !== message.id) throw new Error(`the answer is in the thread ${answer.thid}`);
  return answer;
}

// The signed request in an invitation must verify, and fail once it is altered.
const invitation = JSON.parse(Buffer.from(new URL(node.invitation).searchParams.get("_oob"), "base64url"));
const signed = invitation.attachments[0].data.json;
await report(JSON.stringify(signed));
const payload = Buffer.from(Buffer.from(signed.payload, "base64url").toString().replace("250", "950")).toString("base64url");
print({ proof: await peer.unpack(JSON.stringify({ ...signed, payload })).then(() => "accepted a forgery", () => "refused a forgery") });

const agents = [{ "@id": peer.did, for: peer.did, serviceUrl: `http://127.0.0.1:${server.address().port}/` }];
const principal = { "@id": "did:example:customer" };
const approval = await ask("Connect", {
  requester: { "@id": peer.did }, principal, agents, constraints: { limits: { per_day: "150", currency: "USD" } },
});
for (let i = 0; i < 2; i++) {
  await ask("Transfer", { asset: node.asset, amount: "100", originator: principal, agents }, approval.body.connection.id);
}
process.exit(0);
