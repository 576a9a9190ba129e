// Prints the microseconds that didcomm-node takes to pack and unpack 1 KiB in authcrypt.
import { create } from "./peers/didcomm-node.mjs";

const [alice, bob] = [await create(), await create()];
const message = { id: "1", type: "https://example.com/note", from: alice.did, to: [bob.did], body: { text: "" } };
message.body.text = "x".repeat(1024 - JSON.stringify(message).length);

const rounds = [];
while (rounds.length < 9) {
  const start = performance.now();
  for (let i = 0; i < 40; i++) {
    const opened = await bob.unpack(await alice.pack(message, null));
    if (opened.proof !== "authcrypt" || opened.message.body.text !== message.body.text) throw new Error("the result is wrong");
  }
  rounds.push(((performance.now() - start) * 1000) / 40);
}
console.log(rounds.sort((a, b) => a - b)[4]);
