// Works the node's authorization server with openid-client, and checks its tokens with jose.
import { createInterface } from "node:readline";
import { createRemoteJWKSet, jwtVerify } from "jose";
import * as oauth from "openid-client";

const say = (value) => console.log(JSON.stringify(value));
const lines = createInterface({ input: process.stdin })[Symbol.asyncIterator]();
const { node, admin, boss, worker } = JSON.parse((await lines.next()).value);

for (const [method, algorithm] of [[oauth.ClientSecretBasic, "oauth2"], [oauth.ClientSecretPost, "oidc"]]) {
  const discover = (agent) =>
    oauth.discovery(new URL(node), agent.client_id, undefined, method(agent.client_secret), {
      algorithm,
      execute: [oauth.allowInsecureRequests],
    });
  const [asBoss, asWorker] = [await discover(boss), await discover(worker)];
  const { issuer, jwks_uri } = asBoss.serverMetadata();
  const keys = createRemoteJWKSet(new URL(jwks_uri));
  const verify = async (token) => (await jwtVerify(token, keys, { issuer, audience: node, typ: "at+jwt" })).payload;

  const own = (await oauth.clientCredentialsGrant(asBoss, { resource: new URL(node).href })).access_token;
  await verify(own);
  const { access_token: exchanged } = await oauth.genericGrantRequest(asWorker, "urn:ietf:params:oauth:grant-type:token-exchange", {
    subject_token: own,
    subject_token_type: "urn:ietf:params:oauth:token-type:access_token",
  });
  const claims = await verify(exchanged);
  const call = (path) =>
    oauth.fetchProtectedResource(asWorker, exchanged, new URL(path, admin), "GET").then(
      (response) => response.status,
      (error) => error.cause[0].parameters,
    );
  const state = async () => [(await oauth.tokenIntrospection(asWorker, exchanged)).active, await call("/v1/status")];

  say({ scope: claims.scope, sub: claims.sub, actor: claims.act.sub, state: await state(), budget: await call("/v1/budget") });
  await oauth.tokenRevocation(asBoss, own);
  say(await state());
}
