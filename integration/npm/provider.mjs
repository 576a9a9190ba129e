// An OpenID Connect provider on loopback. It prints its issuer, reads a
// redirect URI from the standard input, and says when it is ready. Any login
// name is taken, and becomes the subject. Client credentials give JWTs shaped
// like those of an Entra ID managed identity.
import { generateKeyPairSync } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { createInterface } from "node:readline";
import Provider from "oidc-provider";

const server = createServer().listen(0, "127.0.0.1");
await once(server, "listening");
const issuer = `http://127.0.0.1:${server.address().port}`;
console.log(JSON.stringify({ issuer }));
const [line] = await once(createInterface({ input: process.stdin }), "line");

const provider = new Provider(issuer, {
  clients: [
    { client_id: "agentd", client_secret: "node secret", redirect_uris: [JSON.parse(line).redirect] },
    { client_id: "managed-identity", client_secret: "identity secret", grant_types: ["client_credentials"], redirect_uris: [], response_types: [] },
  ],
  jwks: { keys: [generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey.export({ format: "jwk" })] },
  cookies: { keys: ["test"] },
  pkce: { required: () => true },
  findAccount: (_, sub) => ({ accountId: sub, claims: () => ({ sub }) }),
  features: {
    clientCredentials: { enabled: true },
    resourceIndicators: { getResourceServerInfo: (_, audience) => ({ audience, scope: "", accessTokenFormat: "jwt" }) },
  },
  formats: {
    customizers: {
      jwt(ctx, token, jwt) {
        jwt.header = { typ: "JWT" };
        Object.assign(jwt.payload, { appid: token.clientId, oid: "9f4880d8", tid: "72f988bf", ver: "1.0", nbf: jwt.payload.iat });
        Object.assign(jwt.payload, JSON.parse(ctx.get("x-claims") || "{}"));
      },
    },
  },
});
server.on("request", provider.callback());
console.log(JSON.stringify({ ready: "yes" }));
