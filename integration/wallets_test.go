package integration

import (
	"testing"

	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
)

// Each wallet in npm/wallets meets a node of each DID method that it can resolve.
func TestWholeAgentsConnectAndTransfer(t *testing.T) {
	Full(t)
	// Node.js reads this once, when it starts. It keeps the subtests from being parallel.
	cert, key := world.WriteCertificate(t, t.TempDir(), 1)
	t.Setenv("NODE_EXTRA_CA_CERTS", cert)

	for _, c := range []struct {
		wallet, dialect string
		methods         []string
	}{
		{"identus", "standard", []string{"peer"}},
		{"veramo", "veramo", []string{"key", "peer", "web"}},
		{"veramo-mediated", "veramo", []string{"key", "peer", "web"}},
	} {
		for _, method := range c.methods {
			t.Run(c.wallet+"/"+method, func(t *testing.T) {
				wallet := runScript(t, "wallet.mjs", c.wallet)
				flags := []string{"--did", method}
				if method == "web" {
					address := freePort()
					flags = append(flags, "--listen", address, "--url", "https://"+address, "--tls-cert", cert, "--tls-key", key)
				}
				n := start(t, "node", flags...)
				Contains(t, n.DID, "did:"+method+":")

				walletDID := wallet.field("did")
				spendToTheLimit(n, wallet)
				Equal(t, n.must("peer", "show", walletDID, "--field", "dialect"), c.dialect)
				n.eventually("[]", "outbox", "list", "--json")
				Equal(t, n.must("outbox", "list", "--dead", "--json"), "[]")
			})
		}
	}
}

// spendToTheLimit has a wallet that the node has never met answer its invitation, get a connection
// for 150 USD a day, and ask for 100 twice.
func spendToTheLimit(n node, wallet script) {
	t := n.t
	n.must("rate", "set", asset, "USD", "1")
	invitation := n.must("invite", "create", "--goal", "none", "--plain", "--anyone", "--field", "url")
	wallet.say(map[string]string{"invitation": invitation, "asset": asset, "customer": customer})
	Equal(t, wallet.field("inviter"), n.DID)
	answers := func(thread string, want ...string) {
		t.Helper()
		Contains(t, wallet.line(), append(want, `"from":"`+n.DID+`"`, `"thid":"`+thread+`"`)...)
	}

	connect := wallet.field("sent")
	asked := []string{"connection", "list", "--role", "authorizer", "--field"}
	n.eventually("requested", append(asked, "state")...)
	connection := n.must(append(asked, "id")...)
	n.must("connection", "approve", connection)
	answers(connect, "#Authorize", `"connection":{"id"`)

	answers(wallet.field("sent"), "#Authorize")
	answers(wallet.field("sent"), "#Reject", "daily limit")
	Equal(t, n.used(connection), "100")
}
