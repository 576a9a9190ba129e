package main

import (
	"bytes"
	"strings"
	"testing"

	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/protocols/tap"
)

// completed returns the words that may end a line.
func completed(t *testing.T, line string) string {
	t.Helper()
	var out bytes.Buffer
	complete(t.Context(), &out, newApp().Commands, strings.Split(line, " "))
	var words []string
	for answer := range strings.Lines(out.String()) {
		word, _, _ := strings.Cut(strings.TrimSpace(answer), "\t")
		words = append(words, word)
	}
	return strings.Join(words, " ")
}

func TestCompletionOfTheNodesRecords(t *testing.T) {
	p, ctx := agentdtest.NewPair(t, tap.Constraints{}), t.Context()
	t.Setenv("AGENTD_HOME", p.A.Config.Home)
	sent, connection := p.Transfer("1"), testenv.Must(p.A.Connection(ctx, p.Connection))
	testenv.Equal(t, completed(t, "peer show b"), "") // That is only the name that it claims.
	testenv.Must(p.A.SetPeer(ctx, p.B.DID, api.PeerSettings{Label: new("Borealis Bank")}))
	testenv.Must(p.A.SetAsset(ctx, "GOLD", "eip155:1/slip44:7"))
	testenv.Must(p.A.CreateAPIKey(ctx, api.Key{Name: "buyer", Scopes: []string{"tx:send"}}))
	planner := testenv.Must(p.A.AddAgent(ctx, api.Agent{Name: "planner", Scopes: []string{"tx:send"}}))
	for line, want := range map[string]string{
		"apikey budget bu":                    "buyer",
		"apikey budget buyer --currency EU":   "EUR",
		"agent budget " + planner.ID:          planner.ID,
		"agent add x --beneficiaries bor":     "Borealis Bank",
		"tx check --beneficiary bor":          "Borealis Bank",
		"tx check --connection ":              connection.ShortID,
		"peer show bor":                       "Borealis Bank",
		"tx list --peer ":                     "Borealis Bank",
		"peer show did:":                      p.B.DID,
		"tx show ":                            sent.ShortID,
		"tx show " + sent.ID[:10]:             sent.ID,
		"connection pause ":                   connection.ShortID,
		"tx send --connection ":               connection.ShortID,
		"tx send --asset go":                  "GOLD",
		"tx send --asset gold@":               "GOLD@Ethereum",
		"tx send --asset eip155:1/slip44:7":   "eip155:1/slip44:7",
		"tx send --asset ei":                  "",
		"rate set usdc@et":                    "USDC@ethereum",
		"invite create --assets GOLD,usdc@ba": "GOLD,USDC@base",
		"tx send --supported-assets=go":       "--supported-assets=GOLD",
		"asset remove ":                       "GOLD",
	} {
		if got := completed(t, line); got != want {
			t.Errorf("%q: got %q, want %q", line, got, want)
		}
	}
}
