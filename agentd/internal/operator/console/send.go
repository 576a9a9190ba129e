package console

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/operator/admin"
	"github.com/peeragent/agentd/agentd/internal/payments/assets"
	"github.com/peeragent/agentd/protocols/tap"
)

// routes are the ways by which the caller can send.
type routes struct {
	Options []option
	chosen  string
	request *http.Request
}

func (c *Console) routes(r *http.Request) (routes, error) {
	ctx, caller := r.Context(), access.CallerOf(r.Context())
	found := routes{chosen: field(r, "via"), request: r}
	filter := api.ThreadFilter{Paging: api.Paging{Limit: 500}, State: tap.Authorized, Role: api.Requester}
	open, err := admin.ListConnections(ctx, c.Connections, filter)
	if err != nil {
		return found, err
	}
	// A connection's own page leads here, however old it is.
	listed := slices.ContainsFunc(open.Items, func(one api.Connection) bool { return one.ID == found.chosen })
	if found.chosen != "" && !listed {
		if named, err := c.Connections.Get(ctx, found.chosen, 0); err == nil && named.State == tap.Authorized {
			open.Items = append(open.Items, named)
		}
	}
	for _, one := range open.Items {
		if caller.Has(access.Send.On(one.ID)) {
			principal := cmp.Or(one.Principal.Name, brief(one.Principal.ID))
			label := fmt.Sprintf("%s, for %s (%s)", mention{one.Peer, one.Partner}.Name(), principal, one.ShortID)
			found.Options = append(found.Options, option{one.ID, label})
		}
	}
	if !caller.Has(access.Send) {
		return found, nil
	}
	known, err := c.Peers.List(ctx, api.Paging{Limit: 500})
	for _, peer := range known.Items {
		if peer.Label != "" && peer.Block == nil {
			found.Options = append(found.Options, option{peer.DID, peer.Label + ", with no connection"})
		}
	}
	return found, err
}

const transferSent = "The transfer is sent."

func (c *Console) sendActions() []action {
	// The form checks the scope, since a key may send on one connection only.
	return []action{on("send", access.Read, "send", transferSent, c.routes, c.send)}
}

func (c *Console) send(ways routes) *form {
	var in api.TransactionRequest
	via := ways.chosen
	route := text("via", "Through", &via).upTo(8192).as("select").required().blamedFor("connection", "trust")
	route.Options = append([]option{{"", "Choose a connection or a partner"}}, ways.Options...)
	f := &form{Button: "Send", Tone: primary, absent: len(ways.Options) == 0, Inputs: []*input{
		route,
		amount("amount", "Amount", &in.Amount).required(),
		c.assetInput(ways.request, &in.Asset).required(),
		text("beneficiary_name", "Payee's name", &in.BeneficiaryName),
		text("beneficiary", "Payee's id", &in.Beneficiary).upTo(2048).hint("A DID, or an address like mailto:ana@example.com.").blamedFor("beneficiary"),
		addressInput("Payee's address", &in.Address).hint("Like eip155:1:0x12…, or payto://iban/DE89…"),
		text("originator", "Payer's id", &in.Originator).upTo(2048).hint("On a connection, its customer pays.").blamedFor("originator"),
		code("purpose", "Purpose", &in.Purpose).hint("An ISO 20022 code, such as SUPP or SALA.").blamedFor("purpose").doubting(doubtPurposes),
		text("memo", "Memo", &in.Memo).upTo(1000),
	}}
	f.do = func(ctx context.Context) (outcome, error) {
		if strings.HasPrefix(via, "did:") {
			in.Peer = via
		} else {
			in.Connection = via
		}
		return c.sendOnce(ctx, in, f.Key)
	}
	return f
}

// sendOnce sends a transaction, unless the form with that key has sent it already.
func (c *Console) sendOnce(ctx context.Context, in api.TransactionRequest, key string) (outcome, error) {
	if err := access.Require(ctx, access.Send.On(in.Connection)); err != nil {
		return outcome{}, err
	}
	if key == "" {
		return outcome{}, fault.Invalid("the form is incomplete; check it, and send it again")
	}
	in.IdempotencyKey = "console:" + key
	sent, err := c.Transactions.Send(ctx, in)
	if err != nil && fault.Of(err).Code == "idempotency_key_reused" {
		return outcome{}, fault.Conflict("this form has already sent a different transfer; to send another, open Send from the menu")
	}
	if err != nil {
		return outcome{}, err
	}
	// Most answers come at once, and the next page then has them. It reports any failure to read.
	_, _ = c.Transactions.Get(ctx, sent.ID, time.Second)
	return at("transactions", sent.ID), nil
}

// assetInput takes an asset's name or id.
func (c *Console) assetInput(r *http.Request, into *tap.Asset) *input {
	in := text("asset", "Asset", into).hint("Such as USDC@ethereum, or a CAIP-19 id.")
	in.set = func(name string) error {
		return c.Events.DB.View(r.Context(), func(tx *state.Tx) (err error) {
			*into, err = assets.Resolve(tx, name)
			return err
		})
	}
	return in
}
