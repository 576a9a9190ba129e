package integration

import (
	"slices"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/integration/harness"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

func TestMCPOverStdioNeverActsAsTheOperator(t *testing.T) {
	t.Parallel()
	n := start(t, "node")
	for _, env := range [][]string{nil, {"AGENTD_API_KEY="}, {"AGENTD_API_KEY= "}, {"AGENTD_ADMIN_URL=" + n.AdminURL}} {
		n.Env = env
		result := n.run("mcp")
		Contains(t, result, "exit 1", "set AGENTD_API_KEY")
		Equal(t, result.Stdout, "")
	}
	n.Env = nil
	key := n.must("apikey", "create", "buyer", "--scopes", "tx:send", "--daily", "7", "--currency", "USD", "--field", "key")
	for key, want := range map[string]string{key: `"left":"7"`, "wrong": "unauthorized"} {
		n.Env = []string{"AGENTD_API_KEY=" + key}
		Equal(t, n.run("mcp"), harness.Result{}) // It ends with its input, and has printed nothing.
		transport := &mcp.CommandTransport{Command: n.Command(t.Context(), "mcp")}
		session := Must(mcp.NewClient(&mcp.Implementation{Name: "test"}, nil).Connect(t.Context(), transport, nil))
		result := Must(session.CallTool(t.Context(), &mcp.CallToolParams{Name: "budget"}))
		Contains(t, result.Content[0].(*mcp.TextContent).Text, want)
		OK(t, session.Close())
	}
}

func TestTheMCPSDKPaysOverEachTransport(t *testing.T) {
	Full(t)
	t.Parallel()
	sdk, a, b := runScript(t, "mcp.mjs"), start(t, "a"), start(t, "b")
	connection := connect(a, b, "1000")
	a.must("rate", "set", asset, "USD", "1")
	rights := []string{"--scopes", "tx:send:" + connection, "--daily", "100", "--currency", "USD"}
	key := func(name string) string {
		return a.must(slices.Concat([]string{"apikey", "create", name, "--field", "key"}, rights)...)
	}
	agent := Must(harness.JSON[api.Agent](t.Context(), a.Node, slices.Concat([]string{"agent", "add", "buyer"}, rights)...))
	sdk.say(map[string]string{
		"binary": a.Binary, "admin": a.AdminURL, "issuer": a.URL, "stdioKey": key("stdio"), "httpKey": key("http"),
		"clientId": agent.ClientID, "clientSecret": agent.ClientSecret, "connection": connection, "asset": asset,
	})
	for _, transport := range []string{"stdio", "key", "oauth"} {
		Contains(t, sdk.line(), `"name":"`+transport+`","tools":7,"fits":true,"paid":"authorized","once":true,"status":"settled"`,
			`"listed":["cancelled","settled"],"left":"39.5","errors":[]`, "40 of 100 USD left", "Nothing was sent")
	}
}
