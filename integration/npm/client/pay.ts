// Connects two nodes and pays, with a client generated from /openapi.json as api.d.ts.
import createClient from "openapi-fetch";
import type { components, paths } from "./api.js";

type Problem = components["schemas"]["Error"];
type Transaction = components["schemas"]["Transaction"];
interface Node {
  url: string;
  key: string;
}

// Node.js has this. Declaring it saves installing the types of all the rest.
declare const process: { env: Record<string, string> };

function client({ url, key }: Node) {
  return createClient<paths>({ baseUrl: url, headers: { Authorization: `Bearer ${key}` } });
}

async function must<T>(call: Promise<{ data?: T; error?: Problem }>): Promise<T> {
  const { data, error } = await call;
  if (data === undefined) throw new Error(`${error?.code}: ${error?.detail}`);
  return data;
}

const nodes: { acme: Node; bank: Node } = JSON.parse(process.env.NODES);
const acme = client(nodes.acme);
const bank = client(nodes.bank);
const asset = "eip155:1/erc20:0xA0b86991c6218b36c1d19D4a2e9Eb0cE3606eB48";
const wait = { wait: 25 };

for (const [node, other] of [[acme, bank], [bank, acme]]) {
  const { did } = await must(other.GET("/v1/status"));
  await must(node.POST("/v1/peers/{id}/trust", { params: { path: { id: did } }, body: { for: "transact" } }));
  await must(node.PUT("/v1/rates", { body: { asset, currency: "USD", price: "1" } }));
}

const terms = { for: "did:example:customer", constraints: { limits: { per_day: "250", currency: "USD" } } };
const invitation = await must(acme.POST("/v1/invitations", { body: { connection: terms } }));
const accepted = await must(bank.POST("/v1/invitations/accept", { body: { invitation: invitation.url } }));
await must(bank.POST("/v1/connections/{id}/approve", { params: { path: { id: accepted.connection!.id } }, body: {} }));
const connection = await must(
  acme.GET("/v1/connections/{id}", { params: { path: { id: invitation.connection! }, query: wait } }),
);

// The payments are made with a key that can do nothing else, and has a budget.
const budget = { limits: { per_transaction: "220", currency: "USD" } };
const { key } = await must(
  acme.POST("/v1/api-keys", { body: { name: "buyer", scopes: [`tx:send:${connection.id}`], budget } }),
);
const buyer = client({ url: nodes.acme.url, key: key! });

function pay(amount: string, order: string) {
  return buyer.POST("/v1/transactions", {
    params: { query: wait, header: { "Idempotency-Key": order } },
    body: { connection: connection.id, asset, amount },
  });
}

const paid = await must(pay("200", "order-1"));
const repeated = await must(pay("200", "order-1"));
const overLimit = await must(pay("100", "order-2"));
const overBudget = await pay("230", "order-3");
const settled = await must(
  buyer.POST("/v1/transactions/{id}/settle", {
    params: { path: { id: paid.id } },
    body: { settlement_id: `eip155:1:tx/0x${"ab".repeat(32)}` },
  }),
);
const forbidden = await buyer.GET("/v1/peers");

console.log(
  JSON.stringify({
    connection: connection.state,
    paid: paid.state,
    once: repeated.id === paid.id,
    overLimit: `${overLimit.state} ${overLimit.code}`,
    overBudget: overBudget.error?.code,
    settled: settled.state,
    forbidden: forbidden.error?.code,
  }),
);

// The types must be tight enough to catch mistakes. This is never called.
export function mistakes(transaction: Transaction) {
  // @ts-expect-error There is no such state.
  transaction.state = "paid";
  // @ts-expect-error An amount is a string.
  void acme.POST("/v1/transactions", { body: { asset, amount: 1 } });
  // @ts-expect-error There is no such route.
  void acme.GET("/v1/payments");
}
