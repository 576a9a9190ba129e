package integration

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
	"github.com/peeragent/agentd/integration/harness"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

func TestTheA2ASDKAsCallerAndUpstream(t *testing.T) {
	t.Parallel()
	sdk, n := runScript(t, "a2a.mjs"), home(t, "node")
	upstream := sdk.field("url")
	OK(t, n.Init(t.Context()))
	n.configure(fmt.Sprintf("[gateway]\nupstream = %q", upstream))
	n.start()
	agent := Must(harness.JSON[api.Agent](t.Context(), n.Node, "agent", "add", "caller", "--scopes", "taco:task:estimate,other"))
	credentials := clientcredentials.Config{ClientID: agent.ClientID, ClientSecret: agent.ClientSecret, TokenURL: n.URL + "/oauth2/token"}
	sdk.say(map[string]string{"gateway": n.URL, "token": Must(credentials.Token(t.Context())).AccessToken})
	for range []string{"1.0", "0.3"} {
		Contains(t, sdk.line(), `{"stream":["task","statusUpdate"],"state":"TASK_STATE_COMPLETED","unchanged":true}`)
	}
	Contains(t, sdk.line(), `"pushed":"push token"`, `"card":"Extended."`, "401")

	Contains(t, n.must("card", "verify", n.URL), `"Estimator" is signed`)
	Contains(t, n.must("card", "verify", upstream+"/signed.json"), "key k of")
	Contains(t, n.run("card", "verify", upstream), "exit 1", "not signed")
	Contains(t, n.run("card", "verify", n.URL, "--jwks", upstream+"/jwks"), "exit 1", "did not sign")
}

func TestEntraShapedTokensFromARealProvider(t *testing.T) {
	t.Parallel()
	provider, other, n := runScript(t, "provider.mjs"), runScript(t, "provider.mjs"), home(t, "node")
	issuer, untrusted := provider.field("issuer"), other.field("issuer")
	for _, p := range []script{provider, other} {
		p.say(map[string]string{"redirect": "http://127.0.0.1/unused"})
		p.line()
	}
	OK(t, n.Init(t.Context()))
	n.configure(fmt.Sprintf("[[oauth.issuers]]\nurl = %q\naudience = 'api://agent-b'\napi = true", issuer))
	n.start()
	use := func(from, audience, claims string) string {
		form := url.Values{"grant_type": {"client_credentials"}, "resource": {audience}}
		request := Must(http.NewRequest(http.MethodPost, from+"/token", strings.NewReader(form.Encode())))
		request.Header = http.Header{"Content-Type": {"application/x-www-form-urlencoded"}, "X-Claims": {claims}}
		request.SetBasicAuth("managed-identity", "identity+secret")
		response, err := http.DefaultClient.Do(request)
		OK(t, err)
		defer response.Body.Close()
		var token oauth2.Token
		OK(t, json.NewDecoder(response.Body).Decode(&token))
		Equal(t, strings.Count(token.AccessToken, "."), 2)
		if refusal, ok := errors.AsType[*api.Error](Err(client.New(n.AdminURL, token.AccessToken).Status(t.Context()))); ok {
			return refusal.Code
		}
		return "ok"
	}
	now := time.Now().Unix()
	for claims, want := range map[string]string{
		`{"roles": ["read"]}`: "ok", `{"scp": "other read"}`: "ok", `{"scope": "read"}`: "ok", `{"roles": ["other"]}`: "forbidden", `{}`: "forbidden",
		fmt.Sprintf(`{"roles": ["read"], "exp": %d}`, now-600): "unauthorized", fmt.Sprintf(`{"roles": ["read"], "nbf": %d}`, now+600): "unauthorized",
	} {
		Equal(t, claims+use(issuer, "api://agent-b", claims), claims+want)
	}
	Equal(t, use(issuer, "api://agent-c", `{"roles": ["read"]}`), "unauthorized")
	Equal(t, use(untrusted, "api://agent-b", `{"roles": ["read"]}`), "unauthorized")
	Equal(t, use(untrusted, "api://agent-b", fmt.Sprintf(`{"roles": ["read"], "iss": %q}`, issuer)), "unauthorized")
}
