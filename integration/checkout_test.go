package integration

import (
	"fmt"
	"path/filepath"
	"testing"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/integration/harness"
	"github.com/peeragent/agentd/internal/qr"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

const (
	polygonAsset    = "eip155:137/erc20:0x3c499c542cEF5E3811e1192ce70d8cC03d5c3359"
	polygonAddress  = "eip155:137:0x9999a96D359eC26a11e2C2b3d8f8B8942d5Bfcdb"
	ethereumAddress = "eip155:1:0x1234a96D359eC26a11e2C2b3d8f8B8942d5Bfcdb"
)

// An order is what npm/checkout.mjs is told to do.
type order struct {
	Action       string `json:"action"`
	DID          string `json:"did"`
	Endpoint     string `json:"endpoint"`
	Asset        string `json:"asset"`
	Link         string `json:"link,omitempty"`
	Authorize    bool   `json:"authorize,omitzero"`
	SettlementID string `json:"settlementId,omitempty"`
	Customer     string `json:"customer,omitempty"`
	Address      string `json:"address,omitempty"`
}

func TestCheckoutWithTheTAPAgentPackage(t *testing.T) {
	t.Parallel()
	agent, n := runScript(t, "checkout.mjs"), home(t, "node")
	OK(t, n.Init(t.Context(), "--listen", freePort()))
	n.configure(fmt.Sprintf("[transactions]\nsettlement_addresses = [%q, %q]", ethereumAddress, polygonAddress))
	n.start()
	agentDID := agent.field("did")

	checkOut(n, agent, agentDID, false)
	checkOut(n, agent, agentDID, true)
	payABill(n, agent, agentDID)
	Equal(t, n.must("outbox", "list", "--dead", "--json"), "[]")
}

// checkOut has a wallet scan the merchant's QR code, and pay in the second of two assets. One that sends
// no Authorize takes the address from the Payment.
func checkOut(merchant node, wallet script, walletDID string, authorize bool) {
	t := merchant.t
	picture := filepath.Join(t.TempDir(), "payment.png")
	create := []string{
		"invite", "create", "--goal", "payment", "--amount", "20", "--currency", "USD",
		"--supported-assets", asset + "," + polygonAsset, "--plain", "--anyone", "--qr", picture,
	}
	if !authorize {
		create = append(create, "--address", polygonAddress)
	}
	id := Must(harness.JSON[api.Invitation](t.Context(), merchant.Node, create...)).Transaction
	settlement := "eip155:137:tx/0x" + id[:8]
	wallet.say(order{
		Action: "pay", Endpoint: merchant.Endpoint, Link: Must(qr.Read(ReadFile(t, picture))),
		Asset: polygonAsset, Authorize: authorize, SettlementID: settlement,
	})
	Contains(t, wallet.line(), "#Payment", `"from":"`+merchant.DID, `"amount":"20"`)
	Equal(t, wallet.field("forgery"), "refused")
	if authorize {
		Contains(t, wallet.line(), "#Authorize", `"from":"`+merchant.DID)
	}
	Equal(t, wallet.field("paid"), polygonAddress)

	merchant.eventually("settled", "tx", "show", id, "--field", "state")
	paid := Must(merchant.Transaction(t.Context(), id))
	Equal(t, fmt.Sprintf("%s by %s, flags %v", paid.State, paid.Peer, paid.Flags), "settled by "+walletDID+", flags []")
	Equal(t, string(paid.SettlementAddress), polygonAddress)
	Equal(t, string(paid.SettlementID), settlement)
	if authorize {
		Equal(t, string(paid.SettlementAsset), polygonAsset)
	}
}

// payABill has a merchant connect, and send a Payment that names no customer.
func payABill(bank node, merchant script, merchantDID string) {
	t := bank.t
	bank.must("peer", "add", merchantDID, "--plain")
	bank.must("rate", "set", asset, "USD", "1")
	const address = "eip155:1:0x5555a96D359eC26a11e2C2b3d8f8B8942d5Bfcdb"
	merchant.say(order{Action: "bill", DID: bank.DID, Endpoint: bank.Endpoint, Asset: asset, Customer: customer, Address: address})
	connection := merchant.field("connection")
	bank.eventually("requested", "connection", "show", connection, "--field", "state")
	bank.must("connection", "approve", connection)
	Contains(t, merchant.line(), "#Authorize", `"connection":{"id"`)
	id := merchant.field("payment")
	Contains(t, merchant.line(), "#Authorize")
	Equal(t, Must(bank.Transaction(t.Context(), id)).Originator.ID, customer)
	Equal(t, bank.used(connection), "20")

	bank.must("tx", "settle", id, "--settlement-id", "eip155:1:tx/0x3edb")
	Contains(t, merchant.line(), "#Settle", `"settlementAddress":"`+address, "eip155:1:tx/0x3edb")
}
