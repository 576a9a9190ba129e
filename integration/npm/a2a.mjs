// An agent and a caller, both on @a2a-js/sdk. It prints the agent's URL, reads
// the gateway's URL and a token, and prints what the caller sees through it.
import { generateKeyPairSync, createPublicKey } from "node:crypto";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { AgentCard, SendMessageRequest, Task, TaskStatusUpdateEvent, generateAgentCardSignature, verifyAgentCardSignature } from "@a2a-js/sdk";
import { ClientFactory, JsonRpcTransportFactory } from "@a2a-js/sdk/client";
import { LegacyJsonRpcTransport } from "@a2a-js/sdk/compat/v0_3/client";
import { AgentEvent, DefaultRequestHandler, InMemoryTaskStore } from "@a2a-js/sdk/server";
import { UserBuilder, agentCardHandler, jsonRpcHandler } from "@a2a-js/sdk/server/express";
import express from "express";

const app = express();
const server = app.listen(0, "127.0.0.1");
await once(server, "listening");
const url = `http://127.0.0.1:${server.address().port}`;

const card = AgentCard.fromJSON({
  name: "Estimator", description: "Estimates.", version: "1", defaultInputModes: ["text/plain"], defaultOutputModes: ["text/plain"],
  supportedInterfaces: ["1.0", "0.3"].map((protocolVersion) => ({ url: url + "/rpc", protocolBinding: "JSONRPC", protocolVersion })),
  capabilities: { streaming: true, pushNotifications: true, extendedAgentCard: true },
  securitySchemes: { oauth: { oauth2SecurityScheme: { flows: { clientCredentials: { tokenUrl: url, scopes: { "taco:task:estimate": "Estimate" } } } } } },
  securityRequirements: [{ schemes: { oauth: { list: ["taco:task:estimate"] } } }],
  skills: [{ id: "estimate", name: "Estimate", description: "Estimates.", tags: ["cost"] }],
});
const handler = new DefaultRequestHandler(card, new InMemoryTaskStore(), {
  async execute({ taskId, contextId }, bus) {
    bus.publish(AgentEvent.task(Task.fromJSON({ id: taskId, contextId, status: { state: "TASK_STATE_WORKING" } })));
    bus.publish(AgentEvent.statusUpdate(TaskStatusUpdateEvent.fromJSON({ taskId, contextId, status: { state: "TASK_STATE_COMPLETED" } })));
    bus.finished();
  },
  async cancelTask() {},
}, undefined, undefined, undefined, async () => ({ ...card, description: "Extended." }));
const legacyCompat = { enabled: true };
let authorization;
app.use("/.well-known/agent-card.json", agentCardHandler({ agentCardProvider: handler, legacyCompat }));
app.use("/rpc", (request, _, next) => {
  authorization = request.get("authorization");
  next();
}, jsonRpcHandler({ requestHandler: handler, userBuilder: UserBuilder.noAuthentication, legacyCompat }));
const pushed = new Promise((resolve) => app.post("/hook", (request, response) => {
  response.end();
  resolve(request.get("x-a2a-notification-token"));
}));

const pair = generateKeyPairSync("ec", { namedCurve: "P-256" });
const signed = await generateAgentCardSignature(pair.privateKey, { alg: "ES256", typ: "JOSE", kid: "k", jku: url + "/jwks" })(AgentCard.toJSON(card));
app.get("/jwks", (_, response) => response.json({ keys: [{ ...pair.publicKey.export({ format: "jwk" }), kid: "k" }] }));
app.get("/signed.json", (_, response) => response.json(signed));
console.log(JSON.stringify({ url }));

const [line] = await once(createInterface({ input: process.stdin }), "line");
const { gateway, token } = JSON.parse(line);
const fetchImpl = (address, init) => fetch(address, { ...init, headers: { ...init?.headers, Authorization: "Bearer " + token } });
const request = (configuration) => SendMessageRequest.fromJSON({
  message: { messageId: crypto.randomUUID(), role: "ROLE_USER", parts: [{ text: "How much?" }], metadata: { taskType: "estimate" } }, configuration,
});

const client = await new ClientFactory({ transports: [new JsonRpcTransportFactory({ fetchImpl })] }).createFromUrl(gateway);
for (const caller of [client, new LegacyJsonRpcTransport({ endpoint: gateway + "/a2a", fetchImpl })]) {
  const stream = [];
  for await (const event of caller.sendMessageStream(request())) stream.push(event.payload.$case);
  const { id } = await caller.sendMessage(request());
  console.log(JSON.stringify({ stream, state: Task.toJSON(await caller.getTask({ id })).status.state, unchanged: authorization === "Bearer " + token }));
}
await client.sendMessage(request({ taskPushNotificationConfig: { url: url + "/hook", token: "push token" } }));
const extended = await client.getAgentCard();
await verifyAgentCardSignature(async (kid, jku) => {
  const { keys } = await (await fetch(jku)).json();
  return createPublicKey({ key: keys.find((key) => key.kid === kid), format: "jwk" });
})(AgentCard.toJSON(extended));
const anonymous = await new ClientFactory().createFromUrl(gateway);
console.log(JSON.stringify({ pushed: await pushed, card: extended.description, anonymous: await anonymous.sendMessage(request()).catch(String) }));
