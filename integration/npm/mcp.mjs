// A client on @modelcontextprotocol/sdk. It reads how to reach a node, pays through each
// transport, and prints a line for each. The SDK checks every result against its tool's schema.
import { once } from "node:events";
import { createInterface } from "node:readline";
import { ClientCredentialsProvider } from "@modelcontextprotocol/sdk/client/auth-extensions.js";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";

const [line] = await once(createInterface({ input: process.stdin }), "line");
const { binary, admin, issuer, stdioKey, httpKey, clientId, clientSecret, connection, asset } = JSON.parse(line);
const url = new URL(admin + "/mcp");

const transports = {
  stdio: new StdioClientTransport({ command: binary, args: ["mcp"], env: { AGENTD_ADMIN_URL: admin, AGENTD_API_KEY: stdioKey } }),
  key: new StreamableHTTPClientTransport(url, { requestInit: { headers: { Authorization: "Bearer " + httpKey } } }),
  oauth: new StreamableHTTPClientTransport(url, {
    authProvider: new ClientCredentialsProvider({ clientId, clientSecret, expectedIssuer: issuer }),
  }),
};

for (const [name, transport] of Object.entries(transports)) {
  const client = new Client({ name: "test", version: "1" });
  const errors = [];
  client.onerror = (error) => errors.push(String(error));
  await client.connect(transport);
  const { tools } = await client.listTools();
  const call = (tool, args) => client.callTool({ name: tool, arguments: args });
  const result = async (tool, args) => {
    const answer = await call(tool, args);
    if (answer.isError) throw new Error(answer.content[0].text);
    return answer.structuredContent;
  };
  const order = (amount, key) => ({ connection, asset, amount, idempotency_key: key });

  const { fits } = await result("check_payment", { connection, asset, amount: "60" });
  const paid = await result("pay", order("60", "a"));
  const again = await result("pay", order("60", "a"));
  const refused = await call("pay", order("60", "b"));
  await result("settle", { id: paid.id, settlement_id: "eip155:1:tx/0x" + paid.id.replaceAll("-", "").repeat(2) });
  await result("cancel", { id: (await result("pay", order("0.5", "c"))).id });
  console.log(JSON.stringify({
    name, tools: tools.length, fits, paid: paid.state, once: again.id === paid.id,
    status: (await result("payment_status", { id: paid.id })).state,
    listed: (await result("list_payments")).payments.map((p) => p.state),
    left: (await result("budget")).budgets[0].periods[0].left,
    errors, refused: refused.isError && refused.content[0].text,
  }));
  await client.close();
}
process.exit(0);
