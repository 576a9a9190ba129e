package integration

import (
	"fmt"
	"testing"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/integration/harness"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

func TestOpenIDClientAndJose(t *testing.T) {
	Full(t)
	t.Parallel()
	library, n := runScript(t, "openid-client.mjs"), start(t, "node")
	agent := func(args ...string) api.Agent {
		return Must(harness.JSON[api.Agent](t.Context(), n.Node, append([]string{"agent"}, args...)...))
	}
	agent("add", "boss", "--scopes", "read,tx:send")
	boss, worker := agent("rotate-secret", "boss"), agent("add", "worker", "--scopes", "read")
	Contains(t, n.must("agent", "rotate-secret", "worker", "--only", "api_key"), "unchanged")
	Contains(t, n.must("agent", "rotate-key"), "kid")
	Contains(t, n.must("agent", "rotate-key", "--after", "1h"), "signs_from")
	Contains(t, n.must("delegation", "list", "--all", "--agent", "boss"), "No delegations")
	Contains(t, n.run("delegation", "revoke", "none"), "exit 1", "no delegation")

	status := Must(harness.JSON[api.Status](t.Context(), n.Node, "status"))
	library.say(map[string]any{"node": status.URL, "admin": status.AdminURL, "boss": boss, "worker": worker})
	for range []string{"Basic", "post"} {
		Contains(t, library.line(), fmt.Sprintf(`"scope":"read","sub":%q,"actor":%q,"state":[true,200]`, boss.ID, worker.ID),
			`"budget":{"error":"insufficient_scope","scope":"tx:send"}`)
		Contains(t, library.line(), `[false,{"error":"invalid_token"}]`)
	}
}
