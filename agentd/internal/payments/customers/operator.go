package customers

import (
	"cmp"
	"context"
	"net/http"
	"regexp"
	"strings"
	"unicode"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/internal/strictjson"
)

// Spending is what customers need of transactions. Package transactions implements it.
type Spending interface {
	// Recount fills a customer's new account with what they have spent in the
	// current periods of their limits. It fails if a rate is missing.
	Recount(tx *state.Tx, customer Customer) error
}

// A Service lets the operator keep the records.
type Service struct {
	DB       *state.DB
	Spending Spending
}

var iri = regexp.MustCompile(`^[a-zA-Z][-+.a-zA-Z0-9]*:.`)

func checkID(id string) error {
	blank := strings.ContainsFunc(id, func(r rune) bool { return unicode.IsSpace(r) || !unicode.IsGraphic(r) })
	switch {
	case !blank && iri.MatchString(id) && len(id) <= did.MaxLength:
		return nil
	case !blank && strings.Contains(id, "@") && !iri.MatchString(id):
		return fault.Invalid("a customer's id is a DID or another IRI; for that e-mail address, type mailto:%.254s", id)
	}
	return fault.Invalid("%.80q is not a customer's id: use the DID or other IRI that peers name them by, "+
		"such as mailto:alice@example.com", id)
}

func lookup(tx *state.Tx, id string) (Customer, error) {
	c, ok := Find(tx, id)
	if !ok {
		return c, cmp.Or(checkID(id), fault.NotFound("customer", id, "customer list"))
	}
	return c, nil
}

func summary(tx *state.Tx, c Customer) api.Customer {
	return api.Customer{
		ID: c.ID, Reference: c.Reference, Name: c.Name, HasIdentity: identities.Has(tx, c.Reference),
		Addresses: c.Addresses, AcceptDeposits: c.AcceptDeposits,
		Limits: c.Limits, Usage: c.Used(tx, tx.Now), Created: c.Created, Updated: c.Updated,
	}
}

func view(tx *state.Tx, c Customer) api.Customer {
	v := summary(tx, c)
	for _, connection := range connections.OfPayer(tx, c.ID) {
		peer := peers.DIDOf(tx, connection.Inner.PeerID)
		v.Connections = append(v.Connections, api.CustomerConnection{ID: connection.ID, Peer: peer, State: connection.State})
	}
	return v
}

// Get returns a customer, with their usage and connections.
func (s Service) Get(ctx context.Context, id string) (api.Customer, error) {
	return state.Read(ctx, s.DB, func(tx *state.Tx) (api.Customer, error) {
		c, err := lookup(tx, id)
		if err != nil {
			return api.Customer{}, err
		}
		return view(tx, c), nil
	})
}

// List returns a page of customers, in an order that is fixed and means nothing.
func (s Service) List(ctx context.Context, paging api.Paging) (api.Page[api.Customer], error) {
	return state.Read(ctx, s.DB, func(tx *state.Tx) (api.Page[api.Customer], error) {
		return state.List(tx, table, state.All(), paging, func(_ string, c Customer) (api.Customer, bool) {
			return summary(tx, c), true
		})
	})
}

// Identity returns a customer's IVMS101 person, and logs who read it.
func (s Service) Identity(ctx context.Context, id string) (api.CustomerIdentity, error) {
	return state.Write(ctx, s.DB, func(tx *state.Tx) (api.CustomerIdentity, error) {
		c, err := lookup(tx, id)
		if err != nil {
			return api.CustomerIdentity{}, err
		}
		person, ok := c.Identity(tx)
		if !ok {
			return api.CustomerIdentity{}, fault.New(http.StatusNotFound, "not_found",
				"the customer has no identity; add one with `agentd customer set ID --ivms101 FILE`")
		}
		events.Append(tx, "customer.identity_read", c.Reference, nil)
		encoded, err := strictjson.Marshal(person)
		return api.CustomerIdentity{ID: c.ID, Identity: encoded}, err
	})
}

// Erase removes a customer's record, identity, addresses and totals. It returns
// the id, the reference and the connections, which stay.
func (s Service) Erase(ctx context.Context, id string) (api.Customer, error) {
	return state.Write(ctx, s.DB, func(tx *state.Tx) (api.Customer, error) {
		c, err := lookup(tx, id)
		if err != nil {
			return api.Customer{}, err
		}
		for _, address := range c.Addresses {
			byAddress.Delete(tx, addressKey(address))
		}
		c.closeAccount(tx)
		identities.Delete(tx, c.Reference)
		table.Delete(tx, state.PartyKey(c.ID))
		events.Append(tx, "customer.erased", c.Reference, nil)
		return view(tx, Customer{ID: c.ID, Reference: c.Reference, Created: c.Created, Updated: tx.Now}), nil
	})
}
