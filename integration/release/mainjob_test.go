package release

import (
	"testing"

	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

func TestMainJobWithAReleasedPeer(t *testing.T) {
	for _, carrier := range []string{"http", "websocket"} {
		t.Run(carrier, func(t *testing.T) { inBothRoles(t, mainJob, "--carriers", carrier) })
	}
}

func TestAReleasedPeerWorksWithEachDIDMethod(t *testing.T) {
	transfer := func(_ *testing.T, p pair) { p.agree("tx", p.send(p.connect(), "100"), "authorized") }
	for _, method := range []string{"peer", "web"} {
		t.Run(method, func(t *testing.T) { inBothRoles(t, transfer, "--did", method) })
	}
}

func mainJob(t *testing.T, p pair) {
	connection := p.connect()
	paid := p.send(connection, "100")
	p.agree("tx", paid, "authorized")
	p.rejected(p.send(connection, "101"), "per-transaction limit")
	p.rejected(p.send(connection, "10", "--purpose", "SALA"), "purpose")
	dropped := p.send(connection, "100")
	p.agree("tx", dropped, "authorized")
	p.rejected(p.send(connection, "100"), "daily limit")
	Equal(t, p.authorizer.used(connection), "200")

	p.requester.must("tx", "settle", paid, "--settlement-id", settlementID)
	p.agree("tx", paid, "settled")
	Equal(t, p.authorizer.must("tx", "show", paid, "--field", "settlement_id"), settlementID)
	p.requester.must("tx", "cancel", dropped)
	p.agree("tx", dropped, "cancelled")

	p.requester.must("connection", "cancel", connection)
	p.agree("connection", connection, "cancelled")
	refused := p.requester.run("tx", "send", "--connection", connection, "--asset", asset, "--amount", "10")
	Equal(t, refused.Code, 1)
	Contains(t, refused.Stderr, "cancelled")

	ended := p.connect()
	p.authorizer.must("connection", "cancel", ended)
	p.agree("connection", ended, "cancelled")
	p.drain()
	for _, n := range p.nodes() {
		Equal(t, n.must("outbox", "list", "--dead", "--json"), "[]")
		n.must("audit", "verify")
	}
}
